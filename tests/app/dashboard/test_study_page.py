"""The page of a whole study, as its reader meets it. It needs Chromium and pdfLaTeX."""

import re
import shlex
import shutil
from html import unescape

import pytest

from support import browser, keynesian
from support.latex import compile_tables
from support.reports import Page
from tinbergen.cli.main import main

pytestmark = [
    pytest.mark.examples,
    pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning"),
]

SMALL = keynesian.path("posterior").with_name("keynesian")
NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?:\.\d+)?(?![\w.]*\w)%?")


@pytest.fixture(scope="module", autouse=True)
def quick():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TINBERGEN_QUICK", "1")
        yield


@pytest.fixture(scope="module")
def path(tmp_path_factory, quick):
    folder = tmp_path_factory.mktemp("study")
    arguments = ["study", f"{SMALL}.mod", "--data", f"{SMALL}.csv", "--lags", "2", "--seed", "5"]
    arguments += ["--declare", "label phi = Реакция на инфляцию, 物価 (%)", "--declare", "cap = 40"]
    assert not main([*arguments, "--out", str(folder)])
    return folder / "report.html"


@pytest.fixture(scope="module")
def held(path):
    return Page(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def opened(path):
    with browser.opened(path) as found:
        yield found


@pytest.fixture
def page(opened):
    page, events = opened
    page.set_viewport_size({"width": 1280, "height": 720})
    yield page
    assert events == []


def test_a_small_laptop_shows_three_sentences_and_one_picture(page):
    sentences = page.locator(".lead > div p").all_inner_texts()
    assert len(sentences) == 3
    assert max(len(sentence.split()) for sentence in sentences) < 30
    boxes = [each.bounding_box() for each in page.locator(".lead p").all()]
    assert max(box["y"] + box["height"] for box in boxes) <= 720
    assert page.locator(".bars dt").count() > 1


def test_every_figure_of_the_answer_is_in_a_table_of_the_section_that_it_links_to(page):
    paragraphs = page.locator("section").first.locator("p:has(a.see), .lead > div").all()
    assert len(paragraphs) > 4
    for paragraph in paragraphs:
        text = paragraph.text_content().rpartition("The largest R-hat")[2]
        section = page.locator(paragraph.locator("a.see").get_attribute("href"))
        cells = NUMBER.findall(" ".join(section.locator("td").all_text_contents()))
        # Counts of scenarios and periods, an interval's width, a threshold and the cap are given.
        text = re.sub(r"(Across|over|cap of) \d+|The estimates rest on.*|90% interval", "", text)
        for figure in NUMBER.findall(text):
            half_digit = value("1" + "%" * figure.endswith("%")) / 2 / 10 ** decimals(figure)
            gaps = [abs(value(cell) - value(figure)) for cell in cells]
            assert min(gaps) <= 1.1 * half_digit, f"{figure} in: {text}"


def value(figure):
    return float(figure.rstrip("%").replace(",", "")) / (100 if figure.endswith("%") else 1)


def decimals(figure):
    return len(figure.rstrip("%").partition(".")[2])


def test_the_explorer_names_the_one_recommended_rule(page):
    rule = page.locator(".headline dd").all_inner_texts()
    named = page.locator(".explorer .verdict").inner_text().partition("recommended rule is")[2]
    assert re.findall(r"= (-?[\d.e-]*\d)", named) == rule


def test_no_two_captions_or_files_have_one_name(page, held):
    captions = page.locator("figcaption .title").all_text_contents()
    files = [attributes["download"] for _, attributes in held.tags if "download" in attributes]
    assert "Trace (the DSGE-VAR)" in captions
    assert sorted(captions) == sorted(set(captions))
    assert sorted(files) == sorted(set(files))


def test_on_a_phone_wide_things_say_so_and_keep_their_labels_and_legible_text(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.querySelector('.table .wide')")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    frames = page.locator(".scroll:visible").evaluate_all(
        """frames => frames.map(frame => {
            frame.scrollLeft = frame.scrollWidth;
            const label = frame.querySelector('tbody td'), image = frame.querySelector('img');
            const left = (node) => node.getBoundingClientRect().left;
            return {
                isWide: frame.scrollLeft > 1,
                hasCue: !frame.previousElementSibling.hidden,
                lost: label ? left(frame) - left(label) : 0,
                scale: image ? image.clientWidth / image.getAttribute('width') : 1,
            };
        })"""
    )
    assert all(frame["hasCue"] == frame["isWide"] for frame in frames)
    assert max(frame["lost"] for frame in frames) < 1
    assert min(frame["scale"] for frame in frames) > 0.85


def test_the_tables_compile(held, tmp_path):
    tables = [text for name, text in held.downloads.items() if name.endswith(".tex")]
    assert any("Реакция" in table for table in tables)
    compile_tables(tables, tmp_path)


def test_the_pages_own_commands_reproduce_its_answer(path, held, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.mod").write_text(held.downloads["model.mod"], "utf-8")
    shutil.copy(f"{SMALL}.csv", "data.csv")
    commands = unescape(re.search("<pre>(tinbergen .*?)</pre>", path.read_text("utf-8"), re.S)[1])
    for line in commands.replace("FILE", "data.csv").splitlines():
        assert not main(shlex.split(line)[1:])

    def answer(page):
        return re.search("The recommended rule is.*?The estimates rest on", page.text, re.S)[0]

    again = Page((tmp_path / "report.html").read_text("utf-8"))
    assert answer(again) == answer(held)
    rivals = "the-recommended-rule-and-its-rivals.csv"
    assert again.downloads[rivals] == held.downloads[rivals]
