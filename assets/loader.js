export default function ({ data }) {
  document.cookie = `polynya=${data.visitor}; path=/; max-age=86400; SameSite=Strict`;
}
