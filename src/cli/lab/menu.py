"""What the lab offers, and the configuration that a choice on its page stands for.

The page sends only places on lists and plain numbers, so it can name no file and no code.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from ...assimilation.method import Method
from ...linalg.space import Space
from ...models.base import Model
from ...process.merging import merge
from ...process.process import resolve
from ...utility import registry
from ...utility.documentation import describe_keys
from ...utility.errors import ConfigError, suggest, within
from ...utility.plain import to_plain
from ..catalogue import preset_summaries

__all__ = ["Dial", "Experiment", "Extra", "Menu"]

_QUICK: dict[str, dict[str, Any]] = {
    "lorenz96": {"name": "letkf", "members": 10, "inflation": 1.04, "localization": 7.0},
    "lorenz63": {"name": "bootstrap_pf", "members": 200, "jitter": 0.3},
    "lorenz63-stochastic": {"name": "bootstrap_pf", "members": 20},
    "lorenz96-dates": {"name": "enkf", "members": 25, "inflation": 1.06, "localization": 7.0},
    "lorenz96-two-scale": {"name": "etkf", "members": 20, "inflation": 1.1},
    "kuramoto-sivashinsky": {"name": "etkf", "members": 16, "inflation": 1.02},
    "oscillator": {"name": "kalman"},
    "nile": {"name": "enkf", "members": 20},
    "shallow-water": {"name": "free", "members": 10},
}
"""The presets that run in seconds, each with a method that is instructive beside its own."""

_MEMBERS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 75, 100, 200, 500, 1000)
_INFLATIONS = (0.98, 1.0, 1.005, 1.01, 1.02, 1.03, 1.04, 1.06, 1.08, 1.1, 1.15, 1.2, 1.3, 1.5, 2.0)
_NOISES = (0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)
_STRIDES = (1, 2, 3, 4, 5, 8, 10, 20)
_CYCLES = (10, 20, 50, 100, 200, 500, 1000, 2000)
_MOST_NUMBERS = 20_000_000
"""Of an ensemble, and of the states of a run, so that no slider can use up the memory."""
_SLIDERS = ("members", "inflation", "localization")


class Dial(NamedTuple):
    """A slider: its labelled positions and the first one. With no positions it does not apply."""

    title: str
    options: dict[str, Any]
    value: Any


class Extra(NamedTuple):
    """A further key of a method: a number (`kind` is int or float), or one of some `options`."""

    kind: type
    options: tuple[Any, ...]
    value: Any
    meaning: str


def _dial(title: str, values: Sequence[Any], first: Any, label: Any = "{:g}".format) -> Dial:
    return Dial(title, {label(one): one for one in sorted({*values, first})}, first)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _number_in(value: Any, key: str, absent: float) -> float | None:
    """Return the one number of an inflation or a localization, or None if it is more than that."""
    value = value.get(key) if isinstance(value, Mapping) else value or absent
    return float(value) if _is_number(value) else None


class Experiment:
    """A configuration with the sliders that change it."""

    def __init__(self, config: dict[str, Any], about: str, rival: Mapping[str, Any]) -> None:
        for key in ("model", "method"):
            if key not in config:
                raise ConfigError("this table is required; add it, or start from a preset.", key)
        dropped = ("sweep", "tune", "output", "drift")
        self.config = {key: value for key, value in config.items() if key not in dropped}
        self.about, method = about, config["method"]
        self.methods = (
            dict(method if isinstance(method, Mapping) else {"name": method}),
            dict(rival),
        )
        """The tables with which the two sides begin."""
        with within("model"):
            self.space: Space = Model.from_config(config["model"]).space
        if not isinstance(config.get("observations", {}), Mapping):
            raise ConfigError('the lab needs a table here, such as {file = "..."}.', "observations")
        self._observations = dict(config.get("observations", {}))
        self._twin = not self._observations.keys() & {"file", "files", "batches"}

    def dials(self) -> dict[str, Dial]:
        """Return the sliders that both sides share."""
        own, size = self._observations, self.space.size
        network = own.get("network") if isinstance(own.get("network"), Mapping) else {}
        every, density = own.get("every", 1), Dial("Observation density", {}, None)
        if not self._twin or "covariance" in own or isinstance(own.get("operator"), list):
            pass
        elif not own.keys() & {"indices", "locations", "network"}:
            seen = self.space.field(own["field"]).size if "field" in own else size
            strides = [stride for stride in _STRIDES if stride <= seen]
            density = _dial(
                density.title, strides, every, lambda k: f"1 in {k}" if k > 1 else "all"
            )
        elif not own.get("network") or (network and network.keys() & {"count", "nx"}):
            density = _dial(density.title, _STRIDES, 1, lambda k: f"÷ {k}" if k > 1 else "as given")
        density = density._replace(options=dict(reversed(density.options.items())))
        noise, variance = Dial("Observation noise", {}, None), own.get("variance", 1.0)
        if own.keys() & {"error", "covariance"} or (not self._twin and "variance" not in own):
            pass
        elif _is_number(variance):
            noise = _dial(noise.title, _NOISES, 1.0, lambda f: f"sd {f * variance**0.5:.3g}")
        elif isinstance(variance, list):
            noise = _dial(noise.title, _NOISES, 1.0, "sd × {:g}".format)
        gap = Dial("Time between observations", {}, None)
        if self._twin and "interval" in own:
            gap = _dial(gap.title, _STRIDES[:-1], 1, lambda k: f"{k * own['interval']:g}")
        cycles = Dial("Cycles", {}, None)
        if self._twin and "times" not in own:
            first = min(
                self.config.get("process", {}).get("cycles", 100), 20 if size > 1000 else 200
            )
            lengths = [count for count in _CYCLES if 5 * count * size <= _MOST_NUMBERS]
            cycles = _dial("Cycles", lengths, first)
        seed = _dial("Seed", range(1, 21), self.config.get("seed", 0), str)
        return {"density": density, "noise": noise, "gap": gap, "cycles": cycles, "seed": seed}

    def method_dials(self, side: int) -> dict[str, Dial]:
        """Return the sliders of one side. They keep their places when its method is changed."""
        table, space = self.methods[side], self.space
        sizes = [count for count in _MEMBERS if count * space.size <= _MOST_NUMBERS]
        field = Method._resolve(table["name"]).model_fields.get("members")
        members = table.get(
            "members", 20 if field is None or field.is_required() else field.default
        )
        inflation, radius = Dial("Inflation", {}, None), Dial("Localization radius", {}, None)
        if (factor := _number_in(table.get("inflation"), "factor", 1.0)) is not None:
            inflation = _dial(inflation.title, _INFLATIONS, factor)
        first = _number_in(table.get("localization"), "radius", 0.0)
        if first is not None and space.geometry is not None:
            radius = _dial(radius.title, _radii(space), first, lambda r: f"{r:g}" if r else "off")
        return {
            "members": _dial("Members", sizes, members),
            "inflation": inflation,
            "localization": radius,
        }

    def with_dials(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the configuration with the shared sliders applied."""
        dials, own = self.dials(), dict(self._observations)
        _check_dials(values, dials)
        moved = {key: value for key, value in values.items() if value != dials[key].value}
        if "density" in moved:
            own = _thinned(own, moved["density"])
        if "noise" in moved:
            scaled = np.multiply(own.get("variance", 1.0), moved["noise"] ** 2)
            own["variance"] = np.vectorize(lambda one: float(f"{one:.12g}"))(scaled).tolist()
        if "gap" in moved:
            own["interval"] = float(f"{own['interval'] * moved['gap']:.12g}")
        config = self.config | {"observations": own, "seed": values["seed"]}
        if (cycles := values["cycles"]) is not None:
            process = config.get("process", {})
            burn_in = min(process.get("burn_in", 0), cycles // 4)
            config["process"] = process | {"cycles": cycles, "burn_in": burn_in}
        return config


def _radii(space: Space) -> list[float]:
    """Return 0, and round numbers from a fortieth of the domain's width to all of it."""
    assert space.geometry is not None
    points = space.coordinates[np.isfinite(space.coordinates).all(axis=1)]
    sample = points[:: max(len(points) // 500, 1)]
    width = 2 * float(space.geometry.distance(sample[:1], sample).max()) or 1.0
    scale = 10.0 ** math.floor(math.log10(width / 80))
    steps = (1, 1.5, 2, 3, 4, 5, 7)
    ladder = (float(f"{step * scale * 10**power:.3g}") for power in range(3) for step in steps)
    return [0.0, *(radius for radius in ladder if width / 80 <= radius <= width)]


def _thinned(table: dict[str, Any], stride: int) -> dict[str, Any]:
    """Return the table `observations` with about one in `stride` of its instruments."""
    own, listed = dict(table), table.keys() & {"indices", "locations"}
    for key in listed:
        own[key] = own[key][::stride]
    if "network" in own:
        shares = {"count": stride, "nx": stride**0.5, "ny": stride**0.5}
        own["network"] = {
            key: max(round(value / shares[key]), 1) if key in shares else value
            for key, value in own["network"].items()
        }
    elif not listed:
        own["every"] = stride
    if isinstance(variances := own.get("variance"), list):
        own["variance"] = variances[::stride] if listed else float(np.mean(variances))
    return own


def _check_dials(values: Mapping[str, Any], dials: Mapping[str, Dial]) -> None:
    for key, dial in dials.items():
        if values.get(key) not in (list(dial.options.values()) or [None]):
            raise ConfigError(f"{values.get(key)!r:.60} is not on the slider.", key)


def _plain_type(annotation: Any) -> tuple[type, tuple[Any, ...]] | None:
    """Return the type and the options of a key that is a number, a switch or one of some words."""
    arguments = [one for one in get_args(annotation) if one is not NoneType]
    if get_origin(annotation) is Literal:
        return str, tuple(arguments)
    if get_origin(annotation) is Annotated or (len(arguments) == 1 < len(get_args(annotation))):
        return _plain_type(arguments[0])
    if annotation is bool:
        return bool, (False, True)
    return (annotation, ()) if annotation in (int, float) else None


class Menu:
    """The experiments and methods on offer: built-in ones, and those of the command line."""

    def __init__(self, sources: Sequence[str] = (), plugins: Sequence[str] = ()) -> None:
        self.methods: dict[str, str] = {name: name for name in sorted(registry.names("method"))}
        """The name in a configuration of each label on the page."""
        self._experiments: dict[str, Experiment | None] = {}
        self._rival: dict[str, Any] | None = None
        models = []
        for reference in plugins:
            with within("--plugin"):
                found = registry.import_object(reference)
                if isinstance(found, type) and issubclass(found, Model):
                    models.append(Model._resolve(found))
                elif isinstance(found, type) and issubclass(found, Method):
                    name = registry.name_of(Method._resolve(found))
                    self._rival = self._rival or {"name": name}
                    self.label_of(name)
                else:
                    raise ConfigError(f"'{reference}' is not the class of a method or a model.")
        for source in sources:
            self._add(
                source if source in preset_summaries() else Path(source).name, resolve(source)
            )
        for model in models:
            method = {"name": "etkf", "members": 20, "inflation": 1.02}
            config = {"seed": 1, "model": {"name": registry.name_of(model)}, "method": method}
            self._add(model.__name__, config)
        self._experiments |= {name: None for name in _QUICK if name not in self._experiments}

    def _add(self, name: str, config: dict[str, Any]) -> None:
        about = preset_summaries().get(name, "")
        experiment = Experiment(config, about, _QUICK.get(name, {"name": "free"}))
        with within("method"):
            own = experiment.methods[0]
            Method.from_config(own)
            if self._rival is not None:  # The plug-in starts with the ensemble of the other side.
                experiment.methods = own, merge({"method": own}, {"method": self._rival})["method"]
        self.label_of(own["name"])
        with within("observations"):
            experiment.dials()
        while self._experiments.get(name) is not None:
            name += " again"
        self._experiments[name] = experiment

    @property
    def experiments(self) -> list[str]:
        """The names of the experiments, those of the command line first."""
        return list(self._experiments)

    def experiment(self, name: str) -> Experiment:
        """Return an experiment of the menu."""
        if name not in self._experiments:
            raise ConfigError(f"is not on offer. {suggest(name, self._experiments)}", "experiment")
        if self._experiments[name] is None:
            self._add(name, resolve(name))
        found = self._experiments[name]
        assert found is not None
        return found

    def label_of(self, name: str) -> str:
        """Return the label of a method from the command line, putting a new one on the menu."""
        for label, known in self.methods.items():
            if known == name:
                return label
        label = name.rpartition(":")[2]
        label = name if label in self.methods else label
        self.methods = {label: name} | self.methods
        return label

    def method(self, label: str) -> type[Method]:
        """Return the class of a method of the menu."""
        if label not in self.methods:
            raise ConfigError(f"is not on offer. {suggest(label, self.methods)}", "method")
        return Method._resolve(self.methods[label])

    def _table(self, experiment: Experiment, side: int, label: str) -> dict[str, Any]:
        own, name = experiment.methods[side], self.methods[label]
        return dict(merge({"method": own}, {"method": {"name": name}})["method"])

    def extras(self, experiment: Experiment, side: int, label: str) -> dict[str, Extra]:
        """Return the keys of a method, beyond the sliders, that a plain widget can set."""
        chosen, table = self.method(label), self._table(experiment, side, label)
        meanings, found = {key.name: key.meaning for key in describe_keys(chosen)}, {}
        for name, field in chosen.model_fields.items():
            key, plain = field.alias or name, _plain_type(field.annotation)
            if plain is not None and key in meanings and key not in _SLIDERS:
                value = table.get(key, None if field.is_required() else field.default)
                options = plain[1] if value in plain[1] or not plain[1] else (value, *plain[1])
                found[key] = Extra(plain[0], options, value, meanings[key])
        return found

    def config(
        self, name: str, shared: Mapping[str, Any], side: int, label: str, own: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the plain configuration of one side; `own` holds its sliders and further keys."""
        experiment, keys = self.experiment(name), self.method(label)._setting_names()
        _check_dials(own, dials := experiment.method_dials(side))
        table, extras = self._table(experiment, side, label), self.extras(experiment, side, label)
        for key, value in own.items():
            if key in dials:
                if key in keys and value is not None:
                    _set_slider(table, key, value)
            elif key not in extras:
                raise ConfigError(f"is not on offer. {suggest(key, extras)}", f"method.{key}")
            elif not (value is None or _is_number(value) or value in extras[key].options):
                raise ConfigError(f"{value!r:.60} is not on offer.", f"method.{key}")
            elif value != extras[key].value:
                table[key] = value
        return dict(to_plain(experiment.with_dials(shared) | {"method": table}))


def _set_slider(table: dict[str, Any], key: str, value: Any) -> None:
    old, inner = table.get(key), {"inflation": "factor", "localization": "radius"}.get(key)
    if not value or (key == "inflation" and value == 1):
        table.pop(key, None)
    else:
        table[key] = {**old, inner: value} if isinstance(old, Mapping) else value
