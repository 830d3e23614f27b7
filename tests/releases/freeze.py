"""Record a release's signatures, deciding numbers and histories, once.

Run it on the release's own commit: python -m tests.releases.freeze
"""

import importlib
import inspect
import json
import pkgutil
from dataclasses import fields, is_dataclass
from pathlib import Path

from sklearn.base import clone

import sksurvseq
from sksurvseq.simulation import simulate
from tests.releases.plans import RELEASES
from tests.support.data import named_trial

FOLDER = Path(__file__).parent
LOOKS_BEFORE_SAVING = 2
DECIDING = "n events information statistic lower upper futility spent_lower spent_upper"


def public_objects():
    names = [m.name for m in pkgutil.iter_modules(sksurvseq.__path__) if m.name[0] != "_"]
    for module in [sksurvseq, *(importlib.import_module(f"sksurvseq.{name}") for name in names)]:
        for name in module.__all__:
            if name != "__version__":
                yield f"{module.__name__}.{name}", getattr(module, name)


def parameters_of(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Every public callable's parameters, and None for each other public member."""
    found = {}
    for path, value in public_objects():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[path] = None if is_error else parameters_of(value)
        if is_error or not inspect.isclass(value):
            continue
        found |= {f"{path}.{f.name}": None for f in (fields(value) if is_dataclass(value) else ())}
        for owner in value.__mro__:
            for name in vars(owner) if owner.__module__.startswith("sksurvseq") else ():
                # scikit-learn generates the set_..._request methods from the others.
                if name[0] != "_" and not name.endswith("_request"):
                    member = getattr(value, name)
                    is_method = inspect.isroutine(member)
                    found[f"{path}.{name}"] = parameters_of(member) if is_method else None
    return dict(sorted(found.items()))


def deciding_numbers(monitor):
    table = monitor.results_
    numbers = {name: [str(float(value)) for value in table[name]] for name in DECIDING.split()}
    return numbers | {"at": table["at"].astype(str).tolist(), "decision": list(table["decision"])}


def simulated_numbers(monitor, scenario):
    trials = simulate(monitor, scenario, n_trials=150, random_state=2026, progress=False).trials
    return trials.drop(columns="estimate").round(10).to_dict("list")


def carried_on(monitor, records, looks):
    for _ in range(looks):
        monitor.partial_fit(records, override=True)
    return monitor


def write(path, content):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    plans, simulations = RELEASES[sksurvseq.__version__]
    folder = FOLDER / sksurvseq.__version__
    (folder / "histories").mkdir(parents=True)  # fails if the release is frozen already
    replayed, live = {}, {}
    for name, (file, monitor) in plans().items():
        records = named_trial(file)
        replayed[name] = deciding_numbers(clone(monitor).fit(records))
        carried_on(monitor, records, LOOKS_BEFORE_SAVING)
        monitor.save_history(folder / "histories" / f"{name}.json")
        live[name] = deciding_numbers(carried_on(monitor, records, 1))
    write(folder / "signatures.json", signatures())
    write(folder / "replayed.json", replayed)
    write(folder / "live.json", live)
    write(folder / "simulated.json", {k: simulated_numbers(*v) for k, v in simulations().items()})


if __name__ == "__main__":
    main()
