
// Paper cannot be clicked, so whatever is folded away is opened for printing.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll("details:not([open])")];
  for (const fold of openedForPrint) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of openedForPrint) fold.open = false;
});

// The first column names the rows, together with the second if it has repeats.
function pinLabels(table) {
  const rows = [...table.rows];
  const hasRepeats = new Set(rows.map((row) => row.cells[0].textContent)).size < rows.length;
  for (const { cells: [first, second] } of rows) {
    first.classList.add("label");
    if (hasRepeats && second) second.classList.add("label");
  }
  const left = `${rows[0].cells[0].offsetWidth}px`;
  for (const row of rows) row.cells[1]?.style.setProperty("--left", left);
}

// In a table that scrolls anyway, a sentence need not be squeezed to a word a line.
for (const cell of document.querySelectorAll(".table td")) {
  if (cell.textContent.length > 40) cell.classList.add("prose");
}

// What is too wide for the screen says so, and its rows keep their names as it scrolls.
for (const frame of document.querySelectorAll(".scroll")) {
  const cue = element("p", { className: "cue", hidden: true }, "Scroll sideways for more →");
  frame.before(cue);
  const overflows = () => frame.scrollWidth > frame.clientWidth + 1;
  // A wide table is set more tightly, and may then fit. So each check starts from the loose one.
  const check = () => {
    frame.classList.remove("wide");
    const isWide = frame.classList.toggle("wide", overflows());
    if (isWide && frame.closest(".table")) pinLabels(frame.querySelector("table"));
    cue.hidden = !overflows();
    frame.tabIndex = cue.hidden ? -1 : 0;
  };
  new ResizeObserver(() => requestAnimationFrame(check)).observe(frame);
  new MutationObserver(check).observe(frame, { childList: true });
}
