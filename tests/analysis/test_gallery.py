import polynya
from benchmarks.gallery import examples


def test_the_gallery_runs_and_shows_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = dict(examples())
    assert len(found) == 7 and all((tmp_path / f"{name}.png").stat().st_size > 10_000 for name in found)
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
    drawing = (tmp_path / "paper.svg").read_text(encoding="utf-8")
    assert ">Mean temperature (°C)<" in drawing and 'width="255.1' in drawing  # 90 mm, in points
    own = found["series"]
    exact = polynya.series(own["truth"].sel(time="2021"), own["box"])["mean"]
    naive, filled = (own["table"][column] - exact for column in ("observed", "mean"))
    assert naive.mean() > 0.1 and filled.abs().mean() < naive.mean() / 2
    maps = found["trend"]["maps"]
    assert (
        maps["significant"].sel(lat=slice(40, 38)).mean()
        > 0.6
        > 0.2
        > maps["significant"].sel(lat=slice(33, 30)).mean()
    )
    assert (found["local-fits"]["maps"]["tau"].mean("y").diff("x") > 0).all()
