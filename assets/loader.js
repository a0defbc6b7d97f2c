// One action of the user's is one step for Back, though a page that it opens then fills in its own address.
function oneStepForEachAction() {
  const push = history.pushState.bind(history);
  let acted = false;
  for (const type of ["pointerdown", "click", "keydown", "input", "drop"]) {
    addEventListener(type, () => (acted = true), true);
  }
  history.pushState = (...entry) => {
    acted ? push(...entry) : history.replaceState(...entry);
    acted = false;
  };
  return true;
}

export default function ({ data }) {
  document.cookie = `polynya=${data.visitor}; path=/; max-age=86400; SameSite=Strict`;
  window.polynyaSteps ??= oneStepForEachAction();
}
