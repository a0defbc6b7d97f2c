// A new step opens at its top, though the button that led to it was at the foot of the last one.
export default function ({ parentElement, data }) {
  if (window.polynyaStep !== data) parentElement.scrollIntoView({ block: "end" });
  window.polynyaStep = data;
}
