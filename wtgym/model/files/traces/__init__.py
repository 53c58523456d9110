"""Logs of measured links, in the layouts that they come in. See docs/measured-links.md.

A source becomes a `Sheet` of columns; its layout turns those into `Records`; and `grid` puts them in rows.
"""
