import subprocess
import sys
from pathlib import Path

MODEL = Path(__file__).parents[2] / "configs/open-model.toml"


def test_a_script_beside_its_own_pipeline_and_reports_imports_theirs_and_ours(tmp_path):
    (tmp_path / "pipeline.py").write_text("OWNER = 'user'")
    (tmp_path / "reports").mkdir()
    (tmp_path / "reports/weekly.py").write_text("OWNER = 'user'")
    (tmp_path / "script.py").write_text(
        "import pipeline, reports.weekly, queuecast\n"
        f"queuecast.report({str(MODEL)!r}, output='out')\n"
        "print(pipeline.OWNER, reports.weekly.OWNER)"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("user user\n", "")
    assert (tmp_path / "out/report.html").is_file()
