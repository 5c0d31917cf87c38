"""The settings of the classes that users' programs build."""

from collections.abc import Collection, Mapping
from typing import Any

from pipeline.config.layers import ConfigSource, resolve, user_layers
from pipeline.config.settings import Config
from pipeline.config.unused import warn_of_foreign, warn_of_unused


def configure(config: ConfigSource, keywords: Mapping[str, Any], owner: str, taken: Collection[str]) -> Config:
    """Resolve a config with `keywords` over it, and warn of those that `owner` does not use.

    The config may have any section, since one file can serve every stage.
    """
    layers = user_layers(config, keywords)
    resolved = resolve(*layers)
    warn_of_foreign(layers[-1], taken, owner)
    warn_of_unused(resolved, [{name: layer[name] for name in layer if name in taken} for layer in layers])
    return resolved
