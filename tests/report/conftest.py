import pytest


@pytest.fixture
def page(tmp_path):
    def text_of(monitor, **request):
        monitor.report(tmp_path / "report.html", **request)
        return (tmp_path / "report.html").read_text("utf-8")

    return text_of
