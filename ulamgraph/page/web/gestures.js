// Handles a mouse, a pen or fingers on the plane: point, click, drag, scroll and pinch.

import { byId } from "./dom.js";

/** A press that moves more than this many pixels is a drag, and not a click. It is a judgement. */
const SLACK = 5;

export function listenToPointers(explorer) {
  const plane = byId("plane");
  const pressed = new Map();
  let isDrag = false;
  const pixelOf = ({ clientX, clientY }) => {
    const { left, top } = plane.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  const gap = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  plane.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    isDrag = pressed.size > 0;
    pressed.set(event.pointerId, pixelOf(event));
    plane.setPointerCapture(event.pointerId);
  });

  plane.addEventListener("pointermove", (event) => {
    const [before, now] = [pressed.get(event.pointerId), pixelOf(event)];
    if (!before) {
      explorer.point(...now);
      return;
    }
    isDrag ||= gap(before, now) > (event.pointerType === "touch" ? 2 * SLACK : SLACK);
    if (!isDrag) return;
    pressed.set(event.pointerId, now);
    const [, other] = [...pressed].find(([id]) => id !== event.pointerId) ?? [];
    const shift = now.map((value, k) => (value - before[k]) / pressed.size);
    const middle = before.map((value, k) => (value + (other ?? before)[k]) / 2);
    explorer.move(other ? gap(now, other) / Math.max(gap(before, other), 1) : 1, middle, shift);
  });

  plane.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && !isDrag)
      explorer.click(...pixelOf(event), event.shiftKey);
  });
  plane.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  plane.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "touch") explorer.pointAt(-1); // Lifting a finger fires this too.
  });

  const onWheel = (event) => {
    const distance = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    // Once the view is fully zoomed out, the wheel scrolls the page instead.
    if (explorer.move(Math.exp(-distance / 400), pixelOf(event))) event.preventDefault();
  };
  plane.addEventListener("wheel", onWheel, { passive: false });
}
