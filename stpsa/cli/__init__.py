"""The `stpsa` command line, built with Typer. It is the only package that prints.

`app` is the entry point, `command_list` lists the commands, and `commands/` defines them. The other
modules are shared options and output. This package may import any other, and none imports it. Heavy
imports wait until a command runs, so that `--help` is instant.
"""
