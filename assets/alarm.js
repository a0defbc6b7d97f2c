// Asks at once for another run of the fragment that holds it.
export default function ({ parentElement, setTriggerValue }) {
  if (!parentElement.rung) setTriggerValue("ring", true);
  parentElement.rung = true;
}
