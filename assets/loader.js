export default function ({ data, setStateValue }) {
  document.cookie = `polynya=${data.visitor}; path=/; max-age=86400; SameSite=Strict`;
  if (!window.Plotly) {
    const script = document.createElement("script");
    script.textContent = data.plotly;
    document.head.append(script);
    window.dispatchEvent(new Event("plotly-loaded"));
  }
  setStateValue("ready", true);
}
