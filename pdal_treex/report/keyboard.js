// Working the page without a mouse.
const ARROW_STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };

// Runs `action` on a click, on Enter and on the space bar.
function onActivation(element, action) {
  element.onclick = action;
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    action();
  });
}

// Many controls that take one press of Tab together. The arrow keys move among them.
class ArrowGroup {
  // The controls are the elements in the `container` that fit the `selector`.
  constructor(container, selector) {
    this.container = container;
    this.selector = selector;
    this.index = 0; // Of the control that Tab stops at.
    container.addEventListener("focusin", ({ target }) => this.stopAt(this.controls.indexOf(target)));
    container.addEventListener("keydown", (event) => {
      if (!(event.key in ARROW_STEPS) || event.altKey) return;
      event.preventDefault();
      this.controls[this.index + ARROW_STEPS[event.key]]?.focus();
    });
  }

  get controls() {
    return [...this.container.querySelectorAll(this.selector)];
  }

  stopAt(index) {
    const { controls } = this;
    this.index = Math.max(Math.min(index, controls.length - 1), 0);
    controls.forEach((control, i) => {
      control.tabIndex = i === this.index ? 0 : -1;
    });
  }

  // Empties the container, and has `fill` add the controls anew. If the focus was in it, it stays there.
  refill(fill) {
    const hadFocus = this.container.contains(document.activeElement);
    this.container.replaceChildren();
    fill(this.container);
    this.stopAt(this.index);
    if (hadFocus) this.controls[this.index]?.focus({ preventScroll: true });
  }
}
