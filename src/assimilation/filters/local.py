"""The base of the filters that localize each observation by its own position."""

from collections.abc import Iterator

from ...utility.errors import ConfigError
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need

__all__ = ["LocalFilter"]


class LocalFilter(EnsembleFilter):
    """A filter that weighs each observation by its distance, and never tapers P itself."""

    @property
    def _weighs_by_location(self) -> bool:
        return True

    def check_settings(self) -> None:
        super().check_settings()
        if self.localization is not None and self.localization.mode == "state":
            raise ConfigError("only enkf, denkf and enoi can taper P itself.", "localization.mode")

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        if self.localization is not None:
            yield needs.LOCATIONS

    def _warn_if_global(self, consequence: str, context: Context) -> None:
        """Warn if `localization` was left out, and not turned off on purpose."""
        if self.localization is None and "localization" not in self.model_fields_set:
            context.warn(
                "localization",
                f"{self.label} has no method.localization, so {consequence}; give it a radius.",
            )
