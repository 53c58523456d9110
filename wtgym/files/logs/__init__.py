"""Logs of measured links, in the layouts that they come in. See docs/measured-links.md.

A source becomes a `Sheet` of columns, whose `Layout` says what each holds. The reader turns those into
`Records`, and `grid` puts them in rows. A refusal carries fixes, which `advice` tries before it gives them.
"""
