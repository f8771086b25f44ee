"""The style and the one script of a report."""

__all__ = ["SCRIPT", "STYLE"]

STYLE = """
body { max-width: 1100px; margin: 0 auto; padding: 1rem 1.2rem 4rem; color: #1b1b1b;
  background: #fff; font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { margin: .6rem 0 0; font-size: 1.8rem; }
h2 { margin: 2rem 0 .7rem; font-size: 1.25rem; border-bottom: 1px solid #d5d5d5; }
header p, figcaption, .remark { color: #555; }
header p { margin: .2rem 0 .6rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
a { color: #00609a; }
figure { margin: 1rem 0; break-inside: avoid; }
figure img { max-width: 100%; }
figure img[src^="data:image/svg"] { width: 100%; }
figcaption, .remark { font-size: .9rem; }
.table { overflow: auto; max-height: 85vh; margin: .6rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap; }
th { position: sticky; top: 0; background: #fff; box-shadow: inset 0 -2px #999;
  white-space: normal; vertical-align: bottom; }
tbody tr:nth-child(even) { background: #f5f6f7; }
.text { text-align: left; white-space: normal; }
td.text:not(:first-child) { color: #555; font-size: .9rem; }
.findings { list-style: none; padding: 0; margin: .5rem 0; }
.findings li { margin: .35rem 0; padding: .35rem .8rem; border-left: 4px solid #0072b2;
  background: #f0f6fa; }
.findings .problem { border-color: #d55e00; background: #fdf2e9; }
pre { padding: .8rem; max-height: 32rem; overflow: auto; background: #f5f6f7; font-size: .85rem; }
summary { cursor: pointer; margin: .4rem 0; color: #00609a; }
.controls { display: flex; gap: 1rem; align-items: center; margin-bottom: .3rem; }
.controls input { flex: 1; min-width: 0; }
.controls button { width: 5rem; font: inherit; }
.controls output { min-width: 9rem; font-variant-numeric: tabular-nums; }
@media print { nav, .controls input, .controls button { display: none; }
  pre, .table { max-height: none; } }
"""

SCRIPT = """
for (const film of document.querySelectorAll(".film")) {
  const frames = [...film.querySelectorAll("img")];
  const slider = film.querySelector("input"), button = film.querySelector("button");
  let timer = null;
  const show = (number) => {
    frames.forEach((frame, place) => { frame.hidden = place !== number; });
    slider.value = number;
    film.querySelector("output").textContent = frames[number].dataset.time;
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  slider.addEventListener("input", () => { stop(); show(slider.valueAsNumber); });
  button?.addEventListener("click", () => {
    if (timer) return stop();
    timer = setInterval(() => show((slider.valueAsNumber + 1) % frames.length), 180);
    button.textContent = "Pause";
  });
}
"""
