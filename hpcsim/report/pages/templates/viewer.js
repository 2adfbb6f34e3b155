"use strict";
// The section viewer. Blocks and composites come from viewer.py. Axes are numbered 0, 1, 2 for x, y, z.
// All that the reader has chosen is in `state`. Events change it, and `draw` sets the plot and the controls from it.
(() => {
  const element = (name) => document.getElementById(`viewer-${name}`);
  const [plot, source] = [element("plot"), element("data").textContent];
  const data = JSON.parse(source);

  // In pixels: the width below which the plot has the layout of a phone, and the width of a printed page.
  const [NARROW, PRINTED] = [600, 680];
  const [BELOW_CUTOFF, ABOVE_CUTOFF, NO_ASSAY] = ["#5b8fc9", "#ffe680", "#ffffff"];

  // Reading the data

  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  function unpacked(text, kind) {
    const packed = bytes(text);
    if (kind !== "grade") return Float32Array.from(packed, (n) => (n === 255 ? NaN : kind === "chance" ? n / 200 : n));
    const words = new Uint32Array(packed.length / 3);
    words.forEach((_, n) => (words[n] = (packed[3 * n] << 8) | (packed[3 * n + 1] << 16) | (packed[3 * n + 2] << 24)));
    return new Float32Array(words.buffer);
  }
  const valuesOf = (layer) => (layer.unpacked ??= unpacked(layer.values, layer.kind));

  const [nx, ny] = data.shape;
  const cells = new Uint32Array(bytes(data.cells).buffer);
  const indices = [cells.map((n) => n % nx), cells.map((n) => (n / nx) % ny), cells.map((n) => n / nx / ny)];
  const samples = new Float32Array(bytes(data.samples.indices).buffer);
  const holes = new Uint32Array(bytes(data.samples.holes).buffer);
  const codes = unpacked(data.samples.codes, "code");
  const grades = new Map(data.samples.grades.map(([name, text]) => [name, unpacked(text, "grade")]));
  // A cell is a block that the page has. In a thinned model it stands for `data.steps` blocks.
  const side = (axis) => data.spacing[axis] * data.steps[axis];
  const centre = (axis, index) => data.origin[axis] + side(axis) * index;
  const samplePlace = (axis, n) => data.origin[axis] + data.spacing[axis] * samples[3 * n + axis];
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

  // For each axis, the slices that have blocks, and the one to open on: that with the most ore, and then the fullest.
  const first = data.layers[0];
  const isOre = valuesOf(first).map((value) => first.kind === "grade" && value >= first.cutoff);
  const slices = indices.map((own, axis) => {
    const counts = new Float64Array(data.shape[axis]);
    own.forEach((index, cell) => (counts[index] += 1 + cells.length * isOre[cell]));
    const [held, most] = [[...counts.keys()].filter((index) => counts[index]), Math.max(...counts)];
    const best = held.filter((index) => counts[index] === most);
    return { held: held.length ? held : [0], opening: Math.max(held.indexOf(best[best.length >> 1]), 0) };
  });

  // What the reader has chosen

  // There is a view for each axis that slices may cut. Its `zoom` is the two ranges in sight, or null for all.
  // Its `cursor` is the keyboard's cell. The browser's history keeps the state, unless the report has changed.
  const state = history.state?.size === source.length ? history.state : {
    size: source.length, layer: 0, normal: 2, composites: true, drag: "zoom",
    views: slices.map(({ opening }, axis) => (
      { slice: opening, width: data.spacing[axis] * (axis === 2 ? 0.5 : 2.5), zoom: null, cursor: null })),
  };
  const view = () => state.views[state.normal];
  const planeAxes = () => [0, 1, 2].filter((axis) => axis !== state.normal);
  const sliceIndex = () => slices[state.normal].held[view().slice];
  const wholeRanges = () => planeAxes().map((axis) => (
    [centre(axis, slices[axis].held[0] - 1), centre(axis, slices[axis].held.at(-1) + 1)]));
  const length = ([low, high]) => high - low;
  const middle = ([low, high]) => (low + high) / 2;
  const around = (point, size) => [point - size / 2, point + size / 2];

  let saving;
  function save() {
    clearTimeout(saving); // Browsers limit how often the history may be written.
    saving = setTimeout(() => history.replaceState(state, ""), 150);
  }

  // Words and colours

  // Plotly reads tags and %{fields} in its texts, and a user's names must stay as they are.
  const plain = (text) => text.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
  const digits = (value, count) => value.toLocaleString("en-US", { maximumSignificantDigits: count });
  const gradeWords = (layer, value) => `${digits(value, 4)} ${data.units[layer.group]}`.trim();
  function blockWords(layer, value) {
    if (Number.isNaN(value)) return "no value";
    if (layer.kind === "code") return layer.names[value];
    return layer.kind === "chance" ? `${digits(100 * value, 3)}%` : gradeWords(layer, value);
  }
  function colourOf({ colours, limits: [low, high] }, value) {
    return colours[clamp(Math.floor(((value - low) / (high - low)) * colours.length), 0, colours.length - 1)];
  }
  function isDark(colour) {
    const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    return 0.3 * red + 0.59 * green + 0.11 * blue < 100;
  }

  // Returns how composite `n` looks over a layer, and what it says.
  function dot(layer, n) {
    const [grade, rock] = [grades.get(layer.group)?.[n], data.samples.rocks[codes[n]]];
    const hole = data.samples.names[holes[n]];
    const shown = { n, name: hole ? `Composite in hole ${hole}` : "Composite", colour: NO_ASSAY, size: 8 };
    if (grade === undefined) {
      return { ...shown, words: rock ?? "", colour: layer.shows_rocks && rock ? colourOf(layer, codes[n]) : NO_ASSAY };
    }
    if (Number.isNaN(grade)) return { ...shown, words: rock ? `no assay, ${rock}` : "no assay", size: 5 };
    const byCutoff = grade >= layer.cutoff ? ABOVE_CUTOFF : BELOW_CUTOFF;
    return { ...shown, words: gradeWords(layer, grade), colour: layer.kind === "chance" ? byCutoff : colourOf(layer, grade) };
  }

  // Drawing

  // Returns the composites near the slice. Those with an assay come last, and the nearest last of all, to lie on top.
  function nearDots(layer) {
    const plane = centre(state.normal, sliceIndex());
    const distance = (n) => Math.abs(samplePlace(state.normal, n) - plane);
    const near = state.composites ? [...holes.keys()].filter((n) => distance(n) <= view().width) : [];
    return near.map((n) => dot(layer, n)).sort((one, other) => one.size - other.size || distance(other.n) - distance(one.n));
  }

  function blockTrace(layer, colourbar) {
    const [[across, up], values, slice] = [planeAxes(), valuesOf(layer), sliceIndex()];
    const [[left, right], [bottom, top]] = [across, up].map((axis) => [slices[axis].held[0], slices[axis].held.at(-1)]);
    const [z, text] = [null, ""].map((blank) => Array.from({ length: top - bottom + 1 }, () => Array(right - left + 1).fill(blank)));
    indices[state.normal].forEach((index, cell) => {
      if (index !== slice || Number.isNaN(values[cell])) return;
      const [row, column] = [indices[up][cell] - bottom, indices[across][cell] - left];
      [z[row][column], text[row][column]] = [values[cell], plain(blockWords(layer, values[cell]))];
    });
    const count = layer.colours.length;
    const title = { text: plain(`${layer.group} ${data.units[layer.group]}`), side: colourbar.orientation === "h" ? "bottom" : "right" };
    return {
      type: "heatmap", z, text, x0: centre(across, left), y0: centre(up, bottom), dx: side(across), dy: side(up),
      colorscale: layer.colours.flatMap((colour, n) => [[n / count, colour], [(n + 1) / count, colour]]),
      zmin: layer.limits[0], zmax: layer.limits[1], hoverongaps: false, showscale: layer.kind !== "code",
      colorbar: { thickness: 14, outlinewidth: 0, ...colourbar, ...(layer.kind === "grade" ? { tickformat: ",.4~r", title } : { tickformat: ".0%" }) },
      hovertemplate: "Block at %{x:,.10~r}, %{y:,.10~r}<br><b>%{text}</b><extra></extra>",
    };
  }

  function dotTrace(dots) {
    const [x, y] = planeAxes().map((axis) => dots.map(({ n }) => samplePlace(axis, n)));
    return {
      type: "scatter", mode: "markers", x, y, hovertemplate: "%{text}<extra></extra>",
      text: dots.map(({ name, words }) => plain(name) + (words && `<br><b>${plain(words)}</b>`)),
      marker: {
        size: dots.map(({ size }) => size), color: dots.map(({ colour }) => colour), opacity: 1,
        // The edge contrasts with the dot, so that one of the two shows on any block.
        line: { width: 1, color: dots.map(({ colour }) => (isDark(colour) ? "white" : "black")) },
      },
    };
  }

  // Returns the plot's size, margins and ranges. The ranges fill the plot's area at one scale, but for the `stretch`.
  function frame(layer) {
    const [width, whole] = [plot.clientWidth, wholeRanges()];
    const [isNarrow, hasBar] = [width < NARROW, layer.kind !== "code"];
    const margin = isNarrow ? { t: 6, r: 2, b: hasBar ? 116 : 52, l: 44 } : { t: 10, r: 100, b: 54, l: 94 };
    const stretch = state.normal === 2 ? 1 : Math.ceil(length(whole[0]) / length(whole[1]) / 8);
    const across = Math.max(width - margin.l - margin.r, 50);
    const up = Math.round(clamp((across * stretch * length(whole[1])) / length(whole[0]), 220, isNarrow ? 380 : 500));
    const wanted = view().zoom ?? whole;
    const perPixel = Math.max(length(wanted[0]) / across, (length(wanted[1]) * stretch) / up);
    return {
      width, height: up + margin.t + margin.b, area: [across, up], margin: { ...margin, autoexpand: false }, isNarrow, stretch,
      ranges: [around(middle(wanted[0]), perPixel * across), around(middle(wanted[1]), (perPixel * up) / stretch)],
      colourbar: isNarrow ? { orientation: "h", x: 0.5, y: -50 / up, yanchor: "top", ypad: 4, nticks: 6, tickangle: 0 }
        : { orientation: "v", x: 1.01, y: 0.5, yanchor: "middle", ypad: 0 },
    };
  }

  // Returns two or more round numbers for an axis of so many pixels. Numbers that `lieAlong` it stay within its ends.
  function ticks([low, high], pixels, lieAlong) {
    const perPixel = (high - low) / pixels;
    const room = perPixel * (lieAlong ? 8 * digits(Math.round(Math.max(-low, high)), 15).length + (perPixel < 0.02 ? 24 : 0) : 14);
    const least = Math.max(room + 16 * perPixel, 50 * perPixel, (high - low) / 9);
    const gap = [1, 2, 2.5, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10(least))).find((each) => each >= least);
    const multiples = (size) => {
      const [from, to] = [Math.ceil((low + room / 2) / size), Math.floor((high - room / 2) / size)];
      return Array.from({ length: to - from + 1 }, (_, n) => (from + n) * size);
    };
    const finer = multiples(gap / 5);
    return multiples(gap).length > 1 ? multiples(gap) : [finer[0], finer.at(-1)];
  }

  function drawKey(layer, dots) {
    const entries = layer.names.map((name, code) => ["block", colourOf(layer, code), name]);
    if (layer.kind === "chance" && layer.group && state.composites) {
      const cutoff = gradeWords(layer, layer.cutoff);
      entries.push(["dot", BELOW_CUTOFF, `Composite below ${cutoff}`], ["dot", ABOVE_CUTOFF, `${cutoff} or more`]);
    }
    if (layer.group && dots.some(({ words }) => words.startsWith("no assay"))) entries.push(["dot", NO_ASSAY, "No assay"]);
    element("key").replaceChildren(...entries.map(([shape, colour, name]) => {
      const [entry, patch] = ["span", "i"].map((tag) => document.createElement(tag));
      [patch.className, patch.style.background] = [shape, colour];
      entry.append(patch, name);
      return entry;
    }));
  }

  // Writes out the block under the keyboard's cursor and the nearest composite in it. Returns the cursor's outline.
  function drawCursor(layer, blocks, dots) {
    const [cursor, axes] = [view().cursor, planeAxes()];
    element("reading").textContent = "";
    if (!cursor) return [];
    const place = axes.map((axis, n) => centre(axis, cursor[n]));
    const [column, row] = axes.map((axis, n) => cursor[n] - slices[axis].held[0]);
    const inside = dots.findLast(({ n }) => axes.every((axis, at) => Math.abs(samplePlace(axis, n) - place[at]) <= side(axis) / 2));
    element("reading").textContent = [
      `Block at ${place.map((each) => digits(each, 10)).join(", ")}: ${blockWords(layer, blocks.z[row][column] ?? NaN)}`,
      ...(inside ? [[inside.name, inside.words].filter(Boolean).join(": ")] : []),
    ].join(" \u00b7 ");
    const [[x0, x1], [y0, y1]] = axes.map((axis, n) => around(place[n], side(axis)));
    return [["white", 5], ["black", 2]].map(([color, width]) => ({ type: "rect", x0, x1, y0, y1, line: { color, width } }));
  }

  function draw() {
    const [layer, normal] = [data.layers[state.layer], state.normal];
    const { width, height, area, margin, isNarrow, stretch, ranges, colourbar } = frame(layer);
    const [blocks, dots] = [blockTrace(layer, colourbar), nearDots(layer)];
    const where = `${normal === 2 ? "Plan" : "Section"} at ${"xyz"[normal]} = ${digits(centre(normal, sliceIndex()), 10)}`;
    element("place").textContent = [layer.group, layer.title, data.shape[2] > 1 || normal < 2 ? where : "",
      stretch > 1 ? `vertical exaggeration ${stretch}:1` : ""].filter(Boolean).join(" \u00b7 ");
    Object.assign(element("slice"), { max: slices[normal].held.length - 1, value: view().slice, ariaValueText: where });
    [element("layer").value, element("view").value, element("drag").value] = [state.layer, normal, state.drag];
    [element("width").value, element("composites").checked] = [view().width, state.composites];
    drawKey(layer, dots);
    plot.style.height = `${height}px`;
    plot.style.setProperty("--print-zoom", Math.min(PRINTED / width, 1));
    const [xaxis, yaxis] = planeAxes().map((axis, n) => ({
      title: { text: data.axes[axis], standoff: n ? 4 : 8 }, range: ranges[n], tickformat: ",.10~r", ticks: "outside", zeroline: false,
      showgrid: false, automargin: false, showline: true, mirror: true, tickangle: isNarrow && n ? -90 : 0,
      tickvals: ticks(ranges[n], area[n], isNarrow || !n),
    }));
    save();
    Plotly.react(plot, [blocks, dotTrace(dots)], {
      width, height, margin, xaxis, yaxis, shapes: drawCursor(layer, blocks, dots), dragmode: state.drag, showlegend: false,
      plot_bgcolor: "#ebebeb", hovermode: "closest", hoverdistance: 5, font: { family: "system-ui, sans-serif" },
    }, { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false });
  }

  // What the reader can do

  const rangesInSight = () => frame(data.layers[state.layer]).ranges;

  function showAll() {
    view().zoom = null;
  }

  // Zooms about the cursor, or else about the middle, from about one cell up to the whole slice.
  function zoomBy(factor) {
    const [ranges, whole, axes] = [rangesInSight(), wholeRanges(), planeAxes()];
    const sizes = ranges.map((range) => length(range) / factor);
    if (factor > 1 && sizes.every((size, n) => size < side(axes[n]))) return;
    if (sizes.every((size, n) => size >= 0.999 * length(whole[n]))) return showAll();
    view().zoom = sizes.map((size, n) => around(view().cursor ? centre(axes[n], view().cursor[n]) : middle(ranges[n]), size));
  }

  function step(count) {
    view().slice = clamp(view().slice + count, 0, slices[state.normal].held.length - 1);
  }

  // Moves the cursor by so many cells, and the zoom with it. A cursor that is out of sight starts in the middle.
  function moveCursor(moves) {
    const [ranges, axes, { cursor, zoom }] = [rangesInSight(), planeAxes(), view()];
    const isInSight = cursor?.every((index, n) => Math.abs(centre(axes[n], index) - middle(ranges[n])) <= length(ranges[n]) / 2);
    view().cursor = axes.map((axis, n) => {
      const index = isInSight ? cursor[n] + moves[n] : Math.round((middle(ranges[n]) - data.origin[axis]) / side(axis));
      return clamp(index, slices[axis].held[0], slices[axis].held.at(-1));
    });
    if (!zoom) return;
    view().zoom = ranges.map((range, n) => {
      const [place, slack] = [centre(axes[n], view().cursor[n]), Math.max(length(range) - side(axes[n]), 0) / 2];
      return around(clamp(middle(range), place - slack, place + slack), length(range));
    });
  }

  const arrow = (across, up) => ({ shiftKey }) => moveCursor([across, up].map((move) => move * (shiftKey ? 10 : 1)));
  const keys = new Map(Object.entries({
    ArrowLeft: arrow(-1, 0), ArrowRight: arrow(1, 0), ArrowDown: arrow(0, -1), ArrowUp: arrow(0, 1),
    "+": () => zoomBy(2), "=": () => zoomBy(2), "-": () => zoomBy(0.5), 0: showAll, Home: showAll,
    PageUp: () => step(1), PageDown: () => step(-1), Escape: () => (view().cursor = null),
  }));
  plot.addEventListener("keydown", (event) => {
    if (!keys.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys.get(event.key)(event);
    draw();
  });

  const listen = (name, kind, change) => element(name).addEventListener(kind, () => {
    change(element(name));
    draw();
  });
  listen("layer", "change", ({ value }) => (state.layer = Number(value)));
  listen("view", "change", ({ value }) => (state.normal = Number(value)));
  listen("drag", "change", ({ value }) => (state.drag = value));
  listen("slice", "input", ({ value }) => (view().slice = Number(value)));
  listen("width", "change", ({ valueAsNumber }) => (view().width = Math.abs(valueAsNumber) || 0));
  listen("composites", "change", ({ checked }) => (state.composites = checked));
  listen("in", "click", () => zoomBy(2));
  listen("out", "click", () => zoomBy(0.5));
  listen("all", "click", showAll);
  addEventListener("resize", () => plot.clientWidth !== plot.layout.width && !matchMedia("print").matches && draw());

  const groups = new Map();
  data.layers.forEach((layer, n) => {
    if (!groups.has(layer.group)) {
      const group = Object.assign(document.createElement("optgroup"), { label: layer.group || "Ground" });
      groups.set(layer.group, element("layer").appendChild(group));
    }
    groups.get(layer.group).append(new Option([layer.group, layer.title].filter(Boolean).join(": "), n));
  });
  element("note").textContent = data.note;
  draw();

  // Plotly is still handling these events when it tells of them, so the plot is drawn again only afterwards.
  plot.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((key) => key.includes("axis.range"))) return;
    view().zoom = [[...plot.layout.xaxis.range], [...plot.layout.yaxis.range]];
    setTimeout(draw);
  });
  plot.on("plotly_doubleclick", () => {
    showAll();
    setTimeout(draw);
  });
})();

// Whatever is folded away is printed too.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
