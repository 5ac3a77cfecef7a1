"""Reading a model from YAML or from Python data into a `Definition`, and writing it back.

`document` turns either into entries that know where they were written. `reader` assembles the
definition from those, with a module for each section of the file. This package may import the rest
of `spec`, and the layers below it.
"""
