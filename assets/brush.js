// Undo histories hang on the window, so that they outlast a switch of page.
const histories = (window.polynyaHistories ??= new Map());
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function unpack(text, size) {
  const bytes = atob(text);
  return Uint8Array.from({ length: size }, (_, i) => (bytes.charCodeAt(i >> 3) >> (7 - (i & 7))) & 1);
}

function pack(mask) {
  const bytes = new Uint8Array(Math.ceil(mask.length / 8));
  mask.forEach((hidden, i) => (bytes[i >> 3] |= hidden << (7 - (i & 7))));
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

class Brush {
  constructor(root) {
    this.root = root;
    this.canvas = root.querySelector("canvas");
    this.size = root.querySelector("input");
    this.layer = document.createElement("canvas");
    this.picture = new Image();
    this.picture.onload = () => this.render();
    this.ink = 1;
    this.canvas.onpointerdown = (event) => this.press(event);
    this.canvas.onpointermove = (event) => this.move(this.locate(event));
    this.canvas.onpointerup = this.canvas.onpointercancel = () => this.lift();
    this.canvas.onpointerleave = this.canvas.onblur = () => this.leave();
    this.canvas.onkeydown = (event) => this.key(event);
    this.canvas.onkeyup = (event) => event.key === " " && this.lift();
    for (const button of root.querySelectorAll("button")) button.onclick = () => this.click(button);
  }

  update(data, send) {
    [this.rows, this.columns] = data.shape;
    Object.assign(this, { send, colour: data.colour, live: data.live, answered: data.answered });
    const name = `${data.name} ${data.shape}`;
    if (!histories.has(name)) histories.set(name, { past: [] });
    this.history = histories.get(name);
    if (data.revision !== this.revision) {
      const before = this.history.latest;
      Object.assign(this, { revision: data.revision, serial: 0 });
      this.mask = unpack(data.bits, this.rows * this.columns);
      if (before && pack(before) !== data.bits) this.history.past.push(before);
      this.history.latest = this.mask;
      const zoom = Math.max(1, Math.floor(800 / Math.max(...data.shape)));
      Object.assign(this.canvas, { width: zoom * this.columns, height: zoom * this.rows });
      Object.assign(this.layer, { width: this.columns, height: this.rows });
      this.canvas.style.width = `min(100%, ${data.height} * ${this.columns / this.rows})`;
      this.stale = true;
    }
    if (this.picture.src !== data.picture) this.picture.src = data.picture;
    this.render();
  }

  get radius() {
    return 0.5 * (Math.max(this.rows, this.columns) / 3) ** (this.size.value / 10) * (1 + this.size.value / 40);
  }

  locate({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    const column = ((clientX - box.left) / box.width) * this.columns;
    return [Math.floor(column), Math.floor(((clientY - box.top) / box.height) * this.rows)];
  }

  remember() {
    this.history.past = [...this.history.past.slice(-39), this.mask.slice()];
  }

  press(event) {
    if (event.button !== 0) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.begin(this.locate(event));
  }

  begin(at) {
    this.remember();
    Object.assign(this, { down: true, at, sentAt: performance.now(), sentBits: pack(this.mask) });
    clearInterval(this.timer);
    if (this.live) this.timer = setInterval(() => this.sketch(), 25);
    this.move(at);
  }

  move(to) {
    if (this.down) {
      const [x, y] = this.at;
      const steps = Math.max(Math.abs(to[0] - x), Math.abs(to[1] - y), 1);
      for (let k = 0; k <= steps; k++) {
        this.stamp(Math.round(x + ((to[0] - x) * k) / steps), Math.round(y + ((to[1] - y) * k) / steps));
      }
    }
    this.at = to;
    this.render();
  }

  stamp(x, y) {
    const radius = this.radius;
    const reach = Math.floor(radius);
    for (let row = Math.max(y - reach, 0); row <= Math.min(y + reach, this.rows - 1); row++) {
      for (let column = Math.max(x - reach, 0); column <= Math.min(x + reach, this.columns - 1); column++) {
        if (Math.hypot(row - y, column - x) <= radius) this.mask[row * this.columns + column] = this.ink;
      }
    }
    this.stale = true;
  }

  // One unfinished stroke is on its way at most, so a slow server is never buried.
  sketch() {
    if (!this.down || !this.root.isConnected) return clearInterval(this.timer);
    const waited = (performance.now() - this.sentAt) / 1000;
    if (waited < this.live || (this.serial && this.answered !== this.serial && waited < 2)) return;
    if (pack(this.mask) !== this.sentBits) this.report();
  }

  report() {
    Object.assign(this, { serial: Date.now(), sentAt: performance.now(), sentBits: pack(this.mask) });
    this.send("stroke", { bits: this.sentBits, revision: this.revision, serial: this.serial, down: this.down });
  }

  lift() {
    if (this.down) this.commit();
  }

  leave() {
    this.lift();
    this.at = null;
    this.render();
  }

  key(event) {
    const at = this.at ?? [this.columns >> 1, this.rows >> 1];
    const arrow = ARROWS[event.key];
    if (!arrow && event.key !== " ") return;
    event.preventDefault();
    const step = Math.ceil(this.columns / 32);
    const within = (value, size) => Math.min(Math.max(value, 0), size - 1);
    if (arrow) this.move([within(at[0] + step * arrow[0], this.columns), within(at[1] + step * arrow[1], this.rows)]);
    else if (!this.down) this.begin(at);
  }

  click(button) {
    const { tool, action } = button.dataset;
    if (tool) {
      this.ink = tool === "paint" ? 1 : 0;
      for (const other of this.root.querySelectorAll("[data-tool]")) other.ariaPressed = other === button;
      return;
    }
    if (action !== "undo") this.remember();
    this.mask = action === "undo" ? this.history.past.pop() : this.mask.map((v) => (action === "clear" ? 0 : 1 - v));
    this.commit();
  }

  commit() {
    Object.assign(this, { down: false, stale: true });
    this.history.latest = this.mask;
    this.report();
    this.render();
  }

  render() {
    const { width, height } = this.canvas;
    if (this.stale) {
      const [red, green, blue] = [1, 3, 5].map((at) => parseInt(this.colour.slice(at, at + 2), 16));
      const pixels = new ImageData(this.columns, this.rows);
      this.mask.forEach((hidden, i) => hidden && pixels.data.set([red, green, blue, 255], 4 * i));
      this.layer.getContext("2d").putImageData(pixels, 0, 0);
      this.stale = false;
    }
    const context = this.canvas.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.clearRect(0, 0, width, height);
    if (this.picture.naturalWidth) context.drawImage(this.picture, 0, 0, width, height);
    context.drawImage(this.layer, 0, 0, width, height);
    if (this.at) {
      const zoom = width / this.columns;
      context.beginPath();
      context.arc((this.at[0] + 0.5) * zoom, (this.at[1] + 0.5) * zoom, this.radius * zoom, 0, 2 * Math.PI);
      for (const [strokeStyle, lineWidth] of [["#000", 6], ["#fff", 3]]) {
        Object.assign(context, { strokeStyle, lineWidth }).stroke();
      }
    }
    this.root.querySelector("[data-action=undo]").disabled = !this.history.past.length;
  }
}

export default function ({ parentElement, data, setStateValue }) {
  const root = parentElement.querySelector(".brush");
  (root.brush ??= new Brush(root)).update(data, setStateValue);
}
