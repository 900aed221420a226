import re
from pathlib import Path

from queuecast.pipeline.results import notices
from queuecast.pipeline.results.metrics import Notice

PIPELINE = Path(__file__).parents[2] / "pipeline"


def test_the_texts_of_one_code_agree_on_its_rank():
    for kind in notices.KINDS:
        known = notices.kind_of(Notice(code=kind.code, message=""))
        assert (kind.rank, kind.asks, kind.doubts) == (known.rank, known.asks, known.doubts)


def test_no_notice_is_worded_outside_the_catalogue():
    files = (path for path in PIPELINE.rglob("*.py") if path.parent.name != "notices")
    assert [path.name for path in files if re.search(r'Notice\(\s*code="', path.read_text(encoding="utf-8"))] == []


def test_braces_in_a_name_stay_text():
    (notice,) = notices.SHARED_CAPACITY.about(["{0.__class__}"])
    assert '"{0.__class__}"' in notice.message


def test_a_code_from_a_later_release_is_an_ordinary_warning():
    assert notices.kind_of(Notice(code="unheard_of", message="?")).rank == notices.WARNING
