"""The compiled loops; their sources are in src/."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
