"""Logs of measured links, in the layouts that they come in. See docs/measured-links.md.

`sources` opens a log as a `Sheet` of columns, and `layout` decides what each holds. `reader` turns those into
`Records` in a `Store`, `grid` puts the records in rows, and `edits` applies the remaining options. A refusal
carries fixes, and the names of the options that it is about, which `advice` tries before it gives them.
"""
