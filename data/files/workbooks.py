"""What Calamine, which reads the values of workbooks, leaves undone: formats and empty rows."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.data.files.limits import MAX_CELLS, check_size

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_KEPT_BYTES = 500_000_000

Cells = set[tuple[int, int]]
"""Rows and columns, counted from 0."""

_CHUNK = 1 << 20
_ROW_OR_END = re.compile(rb"(?=<(?:\w+:)?row[ >]|</(?:\w+:)?sheetData>)")
_NUMBERED_ROW = re.compile(rb'<(?:\w+:)?row [^<>]*?\br="')
_VALUE = re.compile(rb"[<:][vt](?: [^<>]*)?(?<!/)>\s*[^<\s]")
_SHARED_TEXT = re.compile(rb't="s"[^<>]*><(?:\w+:)?v>(\d+)')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c ([^<>]*?\br="([A-Z]{1,3})(\d{1,7})"[^<>]*)(?<!/)>(?!</)')
_STYLE = re.compile(rb'\bs="(\d+)"')
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # built into Excel


def prepared(
    content: bytes, source: str, sheet: str | int | None
) -> tuple[bytes, dict[str, Cells]]:
    """A workbook that is safe to load, and the cells of each sheet that are shown in per cent."""
    if not content.startswith(b"PK"):
        return content, _xls_percent(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    paths = _sheet_paths(archive)
    in_sheets = sum(sizes[path] for path in paths.values())
    check_size(in_sheets, MAX_UNPACKED_BYTES, "bytes when unpacked", source)
    check_size(sum(sizes.values()) - in_sheets, MAX_KEPT_BYTES, "bytes when unpacked", source)
    if not paths:
        return content, _ods_percent(archive) if "content.xml" in sizes else {}

    blank_texts, percent_styles, in_percent = _blank_texts(archive), _percent_styles(archive), {}
    with zipfile.ZipFile(trimmed := io.BytesIO(), "w") as copy:
        for path in sizes.keys() - paths.values():
            if path.endswith((".xml", ".rels")):
                copy.writestr(path, archive.read(path))
        for name in chosen_sheets(list(paths), sheet, source):
            xml = bytearray()
            for piece in _without_empty_rows(archive, paths[name], blank_texts):
                xml += piece
                check_size(trimmed.tell() + len(xml), MAX_KEPT_BYTES, "bytes or more", source)
            in_percent[name] = _survey(xml, percent_styles, name, source)
            copy.writestr(paths[name], xml)
    return trimmed.getvalue(), in_percent


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where each sheet of an .xlsx file is stored; nothing for any other kind of workbook."""
    paths = {}
    try:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in book.iterfind(".//{*}sheet"):
            keys = _attributes(sheet)
            target = targets[keys["id"]]
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            paths[keys["name"]] = archive.getinfo(path).filename
    except KeyError:
        return {}
    return paths


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _part(archive: zipfile.ZipFile, path: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(path) if path in archive.namelist() else "<none/>")


def _blank_texts(archive: zipfile.ZipFile) -> set[bytes]:
    """The numbers of the workbook's shared texts that are empty, or only spaces."""
    texts = _part(archive, "xl/sharedStrings.xml").iterfind("{*}si")
    return {b"%d" % n for n, text in enumerate(texts) if not "".join(text.itertext()).strip()}


def _without_empty_rows(archive: zipfile.ZipFile, path: str, blanks: set[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces. Formats and formulas can fill a million rows with nothing."""

    def is_empty(rows: bytes) -> bool:
        """Rows that bear their numbers can be left out without moving the others."""
        if not _NUMBERED_ROW.match(rows) or b"sheetData>" in rows:
            return False
        shared = _SHARED_TEXT.findall(rows)
        values = len(_VALUE.findall(rows)) if b"v>" in rows or b"t>" in rows else 0
        return blanks.issuperset(shared) and values == len(shared) + rows.count(b't="e"')

    with archive.open(path) as xml:
        rest = b""
        while chunk := xml.read(_CHUNK):
            rest += chunk
            # The last row may be cut off, and waits for the next chunk.
            starts = [*_ROW_OR_END.finditer(rest, max(len(rest) - _CHUNK // 64, 0))]
            starts = starts or [*_ROW_OR_END.finditer(rest)]
            end = starts[-1].start() if starts else len(rest)
            whole, rest = rest[:end], rest[end:]
            if not is_empty(whole):
                yield from (row for row in _ROW_OR_END.split(whole) if not is_empty(row))
        yield rest


def _survey(xml: bytearray, percent_styles: set[bytes], name: str, source: str) -> Cells:
    """The cells in per cent. Refuses a stray cell, since loading fills the whole rectangle."""
    height = width = 0
    in_percent = set()
    for cell in _FILLED_CELL.finditer(xml):
        letters, row = cell[2].decode(), int(cell[3])
        column = column_number(letters)
        height, width = max(height, row), max(width, column)
        if height * width > MAX_CELLS:
            raise TinbergenError(
                f"as far as {letters}{row} the sheet '{name}' spans {height * width:,} cells, "
                f"and the limit is {MAX_CELLS:,}",
                "Clear any stray cell outside the table, or save only the series that you need.",
                Place(source),
            )
        if (
            percent_styles
            and (style := _STYLE.search(cell[1]))
            and bytes(style[1]) in percent_styles
        ):
            in_percent.add((row - 1, column - 1))
    return in_percent


def _is_percent(number_format: str) -> bool:
    """A per-cent sign multiplies what is shown by 100, unless it is quoted or escaped."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    styles = _part(archive, "xl/styles.xml")
    formats = _PERCENT_FORMATS | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    codes = (formats.get(xf.get("numFmtId", ""), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number for number, code in enumerate(codes) if _is_percent(code)}


def _ods_percent(archive: zipfile.ZipFile) -> dict[str, Cells]:
    """Of cells that are stored once and repeated, the first stands for all."""
    if b'"percentage"' not in archive.read("content.xml"):
        return {}
    in_percent: dict[str, Cells] = {}
    for table in _part(archive, "content.xml").iterfind(".//{*}table"):
        found = in_percent.setdefault(_attributes(table).get("name", ""), set())
        row = 0
        for cells in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in map(_attributes, cells):
                repeats = int(cell.get("number-columns-repeated", 1))
                if cell.get("value-type") == "percentage":
                    found.update((row, column + n) for n in range(min(repeats, 1000)))
                column += repeats
            row += int(_attributes(cells).get("number-rows-repeated", 1))
    return in_percent


def _xls_percent(content: bytes) -> dict[str, Cells]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except Exception:  # xlrd has no one kind of error, and Calamine says what is wrong
        return {}
    formats = {key for key, each in book.format_map.items() if _is_percent(each.format_str or "")}
    styles = {style.xf_index for style in book.xf_list if style.format_key in formats}
    return {
        sheet.name: {
            (row, column)
            for row in range(sheet.nrows)
            for column in range(sheet.row_len(row))
            if sheet.cell_xf_index(row, column) in styles
        }
        for sheet in book.sheets()
    }


def column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def chosen_sheets(names: list[str], sheet: str | int | None, source: str) -> list[str]:
    """The sheet of this name or number, or all."""
    if sheet is None or str(sheet) in names:
        return names if sheet is None else [str(sheet)]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    raise TinbergenError(f"there is no sheet '{sheet}'", suggest(str(sheet), names), Place(source))
