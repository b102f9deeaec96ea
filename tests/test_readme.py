import re
from pathlib import Path

from scipy import stats


def test_the_example_does_what_the_readme_says():
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", readme, re.S)
    names = {}
    exec(example, names)
    result, best = names["result"], stats.gamma(25, scale=4).ppf(2 / 3)
    assert f"near {best:.1f}" in readme and abs(result.x[0] - best) < 1
    assert result.success and result.certificate.gap <= 1e-3 * result.certificate.objective[1]
