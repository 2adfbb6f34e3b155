"use strict";
// The section viewer. Blocks and composites come from viewer.py. Axes are numbered 0, 1, 2 for x, y, z.
(() => {
  const element = (name) => document.getElementById(`viewer-${name}`);
  const data = JSON.parse(element("data").textContent);
  const [plot, layerChoice, viewChoice, slider, width] = ["plot", "layer", "view", "slice", "width"].map(element);

  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  function unpacked(text, kind) {
    const packed = bytes(text);
    if (kind !== "grade") return Float32Array.from(packed, (n) => (n === 255 ? NaN : kind === "chance" ? n / 200 : n));
    const words = new Uint32Array(packed.length / 3);
    words.forEach((_, n) => (words[n] = (packed[3 * n] << 8) | (packed[3 * n + 1] << 16) | (packed[3 * n + 2] << 24)));
    return new Float32Array(words.buffer);
  }
  // Plotly reads tags and %{fields} in its texts, and a user's names must stay as they are.
  const plain = (text) => text.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
  const digits = (value, count) => value.toLocaleString("en-US", { maximumSignificantDigits: count });

  const [nx, ny] = data.shape;
  const cells = new Uint32Array(bytes(data.cells).buffer);
  const indices = [cells.map((n) => n % nx), cells.map((n) => (n / nx) % ny), cells.map((n) => n / nx / ny)];
  const samples = new Float32Array(bytes(data.samples.indices).buffer);
  const holes = new Uint32Array(bytes(data.samples.holes).buffer);
  const codes = unpacked(data.samples.codes, "code");
  const grades = new Map(data.samples.grades.map(([name, text]) => [name, unpacked(text, "grade")]));
  const place = (axis, block) => data.origin[axis] + data.spacing[axis] * block;
  const centre = (axis, index) => place(axis, index * data.steps[axis]);

  // Per axis: the slices that have blocks, from the lowest, and the one in view.
  // At first that is the one with the most ore in the first layer, and then the fullest.
  const first = data.layers[0];
  const isOre = unpacked(first.values, first.kind).map((value) => first.kind === "grade" && value >= first.cutoff);
  const slices = indices.map((own, axis) => {
    const counts = new Float64Array(data.shape[axis]);
    own.forEach((index, cell) => (counts[index] += 1 + cells.length * isOre[cell]));
    const held = [...counts.keys()].filter((index) => counts[index]);
    const best = held.filter((index) => counts[index] === Math.max(...counts));
    const width = data.spacing[axis] * (axis === 2 ? 0.5 : 2.5);
    return { held: held.length ? held : [0], at: Math.max(held.indexOf(best[best.length >> 1]), 0), width };
  });

  function words(layer, value) {
    if (Number.isNaN(value)) return "no value";
    if (layer.kind === "code") return layer.names[value];
    return layer.kind === "chance" ? `${digits(100 * value, 3)}%` : `${digits(value, 4)} ${data.units[layer.group]}`.trim();
  }

  function blocks(layer, normal, across, up, slice, colours) {
    layer.unpacked ??= unpacked(layer.values, layer.kind);
    const [columns, rows] = [slices[across].held, slices[up].held].map((held, n) =>
      Array.from({ length: held.at(-1) - held[0] + 1 }, (_, index) => held[0] + index));
    const [z, text] = [null, ""].map((blank) => rows.map(() => columns.map(() => blank)));
    indices[normal].forEach((index, cell) => {
      if (index !== slice || Number.isNaN(layer.unpacked[cell])) return;
      const [row, column] = [indices[up][cell] - rows[0], indices[across][cell] - columns[0]];
      [z[row][column], text[row][column]] = [layer.unpacked[cell], plain(words(layer, layer.unpacked[cell]))];
    });
    const [dx, dy] = [across, up].map((axis) => data.spacing[axis] * data.steps[axis]);
    const ticks = {
      code: { tickvals: [...layer.names.keys()], ticktext: layer.names.map(plain) },
      chance: { tickformat: ".0%" },
      grade: { tickformat: ",.4~r", title: { text: plain(`${layer.group} ${data.units[layer.group]}`), side: "right" } },
    }[layer.kind];
    return {
      type: "heatmap", z, text, x0: centre(across, columns[0]), y0: centre(up, rows[0]), dx, dy,
      colorscale: colours, zmin: layer.limits[0], zmax: layer.limits[1], hoverongaps: false,
      colorbar: { thickness: 14, outlinewidth: 0, ...ticks },
      hovertemplate: "Block at %{x:,.10~r}, %{y:,.10~r}<br><b>%{text}</b><extra></extra>",
    };
  }

  function composites(layer, normal, across, up, slice, colours) {
    const own = layer.kind !== "code" ? grades.get(layer.group) : /^(Rock type|Domain)/.test(layer.title) ? codes : null;
    const reach = slices[normal].width / data.spacing[normal];
    const distance = (n) => Math.abs(samples[3 * n + normal] - slice * data.steps[normal]);
    // The nearest are drawn last, and so on top.
    const near = [...holes.keys()].filter((n) => distance(n) <= reach && !(own && Number.isNaN(own[n])));
    near.sort((one, other) => distance(other) - distance(one));
    const shown = { ...layer, kind: layer.kind === "chance" ? "grade" : layer.kind };
    const colour = (n) => (layer.kind === "chance" ? Number(own[n] >= layer.cutoff) : own[n]);
    return {
      type: "scatter", mode: "markers", visible: element("composites").checked,
      x: near.map((n) => place(across, samples[3 * n + across])), y: near.map((n) => place(up, samples[3 * n + up])),
      text: near.map((n) => plain(`Composite ${data.samples.names[holes[n]]}`) + (own ? `<br><b>${plain(words(shown, own[n]))}</b>` : "")),
      marker: {
        size: 8, line: { color: "black", width: 1 }, color: own ? near.map(colour) : "white",
        colorscale: colours, cmin: layer.limits[0], cmax: layer.limits[1],
      },
      hovertemplate: "%{text}<extra></extra>",
    };
  }

  function draw() {
    const [layer, normal] = [data.layers[layerChoice.value], Number(viewChoice.value)];
    const [across, up] = [0, 1, 2].filter((axis) => axis !== normal);
    const slice = slices[normal].held[slices[normal].at];
    const count = layer.colours.length;
    const colours = layer.colours.flatMap((colour, n) => [[n / count, colour], [(n + 1) / count, colour]]);
    const traces = [blocks, composites].map((make) => make(layer, normal, across, up, slice, colours));
    const ends = [across, up].map((axis) => [slices[axis].held[0] - 1, slices[axis].held.at(-1) + 1].map((n) => centre(axis, n)));
    const lengths = ends.map(([low, high]) => high - low);
    const stretch = normal === 2 ? 1 : Math.ceil(lengths[0] / lengths[1] / 8);
    Object.assign(slider, { max: slices[normal].held.length - 1, value: slices[normal].at });
    width.value = slices[normal].width;
    const where = `${normal === 2 ? "Plan" : "Section"} at ${"xyz"[normal]} = ${digits(centre(normal, slice), 10)}`;
    element("place").textContent = [layer.group, layer.title, data.shape[2] > 1 || normal < 2 ? where : "",
      stretch > 1 ? `vertical exaggeration ${stretch}:1` : ""].filter(Boolean).join(" \u00b7 ");
    const axis = (number, range) => ({
      title: { text: data.axes[number] }, range, tickformat: ",.10~r", automargin: true, zeroline: false, showgrid: false,
      ticks: "outside", constrain: "domain",
    });
    return Plotly.react(plot, traces, {
      xaxis: axis(across, ends[0]), yaxis: { ...axis(up, ends[1]), scaleanchor: "x", scaleratio: stretch },
      margin: { t: 30, r: 10, b: 50, l: 70 }, plot_bgcolor: "#ebebeb", hovermode: "closest", hoverdistance: 5,
      showlegend: false, font: { family: "system-ui, sans-serif" }, uirevision: normal,
    }, { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] });
  }

  const groups = new Map();
  data.layers.forEach((layer, n) => {
    if (!groups.has(layer.group)) {
      const group = Object.assign(document.createElement("optgroup"), { label: layer.group || "Ground" });
      groups.set(layer.group, layerChoice.appendChild(group));
    }
    groups.get(layer.group).append(new Option([layer.group, layer.title].filter(Boolean).join(": "), n));
  });
  slider.addEventListener("input", () => (slices[viewChoice.value].at = Number(slider.value)));
  width.addEventListener("input", () => (slices[viewChoice.value].width = Math.abs(width.valueAsNumber) || 0));
  for (const control of [layerChoice, viewChoice, slider, element("composites")]) control.addEventListener("input", draw);
  width.addEventListener("change", draw);
  element("note").textContent = data.note;
  draw();
})();

// Whatever is folded away is printed too.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
