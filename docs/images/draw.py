"""Save the pictures of the guide, by running its code."""

import re
from pathlib import Path

from matplotlib import pyplot

HERE = Path(__file__).parent
pyplot.rcParams["figure.figsize"] = 6, 3.4
names = {}
for block in re.findall(r"```python\n(.*?)```", (HERE.parent / "guide.md").read_text(), re.DOTALL):
    exec(block, names)
    for function in re.findall(r"plot\.(\w+)\(", block):
        pyplot.savefig(HERE / f"{function}.png", dpi=80)
