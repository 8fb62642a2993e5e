"""Fuzz one parser with atheris, which is not among the development tools:

    .venv/bin/pip install atheris
    .venv/bin/python tests/fuzz/run.py frames -max_total_time=60

Further flags go to libFuzzer. An input that fails is saved in `finds`, for `make test` to replay.
The corpus grows from run to run, in results/fuzz.
"""

import sys
from pathlib import Path
from random import Random

import atheris

HERE = Path(__file__).parent


def main():
    sys.path[0] = str(HERE.parent)
    with atheris.instrument_imports(include=["flexonc", "flexoncd"]):
        from flexoncd.schemes import SHIPPED, load_scheme
        from fuzz.awkward import swap_a_value
        from fuzz.targets import TARGETS, TEXTS

        for scheme in SHIPPED:
            load_scheme(scheme)
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"name one of: {', '.join(TARGETS)}")
    name, *flags = sys.argv[1:]
    target, seeds = TARGETS[name]

    sound = list(seeds())

    def mutate(data, max_size, seed):
        if name in TEXTS and seed % 4:
            random = Random(seed)  # most of a grown corpus has lost its syntax
            return swap_a_value(random.choice((data, random.choice(sound))), random)[:max_size]
        return atheris.Mutate(data, max_size)

    corpus = HERE.parents[1] / "results" / "fuzz" / name
    for folder in (corpus, HERE / "finds"):
        folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(sound):
        (corpus / f"seed-{number}").write_bytes(seed)
    defaults = ["-max_total_time=60", "-timeout=30", f"-artifact_prefix={HERE}/finds/{name}-"]
    atheris.Setup([sys.argv[0], str(corpus), *defaults, *flags], target, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
