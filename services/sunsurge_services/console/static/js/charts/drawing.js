// The element that charts are made of: it draws its `model` at its own width.

export class Drawing extends HTMLElement {
  #model;
  #observer = new ResizeObserver(() => requestAnimationFrame(() => this.#resized()));

  /** In pixels, as last drawn. */
  width = 0;

  get model() {
    return this.#model;
  }

  set model(model) {
    this.#model = model;
    if (this.width) this.draw();
  }

  connectedCallback() {
    this.#observer.observe(this);
    this.#resized();
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  #resized() {
    if (!this.clientWidth || this.clientWidth === this.width) return;
    this.width = this.clientWidth;
    this.draw();
  }
}
