// Mouse, pen and fingers on a canvas. Places are pixels from its left and top.
const MOUSE_WOBBLE = 6; // Pixels. A press that strays no farther from where it began is a tap, and moves nothing.
const FINGER_WOBBLE = 12; // The same for a finger or a pen.

// `handlers` has drag(dx, dy, event), slide(dx, dy), zoom(factor, x, y) and tap(x, y). It may also have:
// - hover(x, y), which gets NaN when the pointer leaves;
// - stroke(x, y), which may return an object with move(x, y), end() and cancel(). That then replaces the drag.
function listenForGestures(canvas, handlers) {
  const pressed = new Map(); // The last place of each pointer that is down, by its id.
  let tapPlace = null; // Where the press began, for as long as it may be a tap.
  let stroke = null;

  const placeOf = (event) => [event.offsetX, event.offsetY];

  function endStroke() {
    stroke?.end();
    stroke = null;
  }

  function pinch(before, now, otherFinger) {
    const spread = ([x, y]) => Math.hypot(x - otherFinger[0], y - otherFinger[1]) + 1;
    const middleX = (now[0] + otherFinger[0]) / 2;
    const middleY = (now[1] + otherFinger[1]) / 2;
    handlers.slide((now[0] - before[0]) / 2, (now[1] - before[1]) / 2);
    handlers.zoom(spread(now) / spread(before), middleX, middleY);
  }

  canvas.oncontextmenu = (event) => event.preventDefault();

  canvas.onpointerdown = (event) => {
    if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
    const isFurtherFinger = pressed.size > 0;
    if (isFurtherFinger) stroke?.cancel(); // A pinch begins with one finger.
    const isPlainPress = !isFurtherFinger && !event.button;
    tapPlace = isPlainPress ? placeOf(event) : null;
    stroke = isPlainPress && !event.shiftKey ? handlers.stroke?.(...placeOf(event)) : null;
    pressed.set(event.pointerId, placeOf(event));
  };

  canvas.onpointermove = (event) => {
    const before = pressed.get(event.pointerId);
    const now = placeOf(event);
    if (!before) {
      handlers.hover?.(...now);
      return;
    }
    const dx = now[0] - before[0];
    const dy = now[1] - before[1];
    const wobble = event.pointerType === "mouse" ? MOUSE_WOBBLE : FINGER_WOBBLE;
    if (tapPlace && Math.hypot(dx, dy) <= wobble) return;
    tapPlace = null;
    const otherFinger = [...pressed.values()].find((place) => place !== before);
    pressed.set(event.pointerId, now);
    if (stroke) stroke.move(...now);
    else if (otherFinger) pinch(before, now, otherFinger);
    else handlers.drag(dx, dy, event);
  };

  canvas.onpointerup = (event) => {
    const wasPressed = pressed.delete(event.pointerId);
    if (wasPressed && !stroke && tapPlace) handlers.tap(...tapPlace);
    endStroke();
  };

  canvas.onpointercancel = (event) => {
    pressed.delete(event.pointerId);
    endStroke();
  };

  canvas.onpointerleave = () => handlers.hover?.(NaN, NaN);

  canvas.onwheel = (event) => {
    event.preventDefault();
    handlers.zoom(event.deltaY < 0 ? 1.25 : 0.8, ...placeOf(event));
  };
}
