"""Results in files. What is stored is the recipe of each fit, which any later layout can follow.

`save` writes a zip (`archive`) of ``arrays/<number>.npy``, none of which holds objects, and
``manifest.json``:

    format, version   "proxreg", and 2 for one fit or 3 for a pool
    proxreg           the release that wrote it
    references        what is stored by name only: {"name", "module", "attribute"}, with a
                      null module for what the caller of `load` must define
    kind, fit         in format 2: the fields of `StoredFit`, and in ``fit`` the estimates too
    fits, estimates   in format 3: the fields of each `StoredFit`, and the pooled estimates

A value in a fit is JSON's own, or an object whose "type" names a reader in `values`, `times`
or `columns`. Stored files rely on those readers: add types, and change none.

A pickled result starts with a plain record of the same recipe (`pickles`). Those of proxreg
0.1.0 (format 1) and 0.2.0 have no record, so it is taken from their attributes (`old_pickles`).
"""
