"""Save the pictures of the guide, by running its code."""

import re
from pathlib import Path

from matplotlib import pyplot

HERE = Path(__file__).parent
pyplot.rcParams["figure.figsize"] = 6, 3.4
names = {}
guide = (HERE.parent / "guide.md").read_text()
for block, picture in re.findall(
    r"```python\n(.*?)```(?:\s*!\[[^]]*]\((.*?)\))?", guide, re.DOTALL
):
    exec(block, names)
    if picture:
        pyplot.savefig(HERE.parent / picture, dpi=80)
