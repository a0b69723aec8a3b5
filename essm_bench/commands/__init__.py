"""The subcommands of `essm`: flags in, a call to the library, tables out."""
