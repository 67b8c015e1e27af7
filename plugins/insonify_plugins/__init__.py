"""The built-in plugins. They import only `insonify.sdk` and are found through entry points."""
