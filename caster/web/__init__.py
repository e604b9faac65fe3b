"""The HTTP front of any service: its API, metrics and dashboard."""

from caster.web.server import serve_http

__all__ = ["serve_http"]
