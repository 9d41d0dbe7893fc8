"""The IVOA Table Access Protocol 1.1, as an application to mount in the service."""

from htmcore.service._tap.app import create_tap
from htmcore.service._tap.options import TapOptions

__all__ = ["TapOptions", "create_tap"]
