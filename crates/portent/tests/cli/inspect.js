// Runs inside a page under test, and lists what a reader would trip over.
const problems = [];
const drawings = [...document.querySelectorAll("svg[role=img]")];
for (const drawing of drawings) {
  const frame = drawing.getBoundingClientRect();
  const labels = [...drawing.querySelectorAll("text")].map((text) => [text.textContent, text.getBoundingClientRect()]);
  // A label's box is taller than its letters.
  const slack = 3;
  labels.forEach(([words, box], index) => {
    if (box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - slack || box.bottom > frame.bottom + slack) {
      problems.push(`cut off: ${words}`);
    }
    for (const [others, other] of labels.slice(0, index)) {
      if (box.left < other.right - 1 && other.left < box.right - 1 && box.top < other.bottom - slack && other.top < box.bottom - slack) {
        problems.push(`overlap: ${words} and ${others}`);
      }
    }
  });
  if (!drawing.querySelector("text[transform]")) problems.push("no label on the vertical axis");
  for (const path of drawing.querySelectorAll("path")) {
    if (/NaN|inf/.test(path.getAttribute("d"))) problems.push("a path that cannot be drawn");
  }
}
if (document.documentElement.scrollWidth > innerWidth) problems.push("wider than the window");
if (document.querySelector("img, [src], [href]") || document.scripts.length > 1) problems.push("markup from a user");
const found = { drawings: drawings.length, problems, text: document.body.textContent };
document.documentElement.textContent = [...new TextEncoder().encode(JSON.stringify(found))].join(",");
