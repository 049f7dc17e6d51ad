"""Measurements that are not races. Each takes the flag `quick`, and returns a Markdown table."""

from bench.studies import engine, large, machine, paper, prediction, robustness

STUDIES = {
    "machine": machine.describe,
    "product": machine.hessian_product,
    "limit": machine.distance_to_limit,
    "accuracy": engine.accuracy,
    "scaling": engine.scaling,
    "ablation": engine.ablation,
    "paper": paper.experiments,
    "prediction": prediction.compare,
    "hard": robustness.hard_problems,
    "faults": robustness.faults,
    "streamed": large.streamed,
    "dask": large.cluster,
    "huge": large.huge,
}
OPT_IN = ("huge",)  # needs 19 GB
