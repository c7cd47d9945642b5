"""The site file's settings for the HTTP server."""

from adapters.site.values import Section


class HttpSection(Section):
    listen: str = "127.0.0.1:9464"
