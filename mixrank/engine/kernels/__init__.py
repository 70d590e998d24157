"""The loops of EM that numba compiles, on first use, and keeps on disk.

Loading numba takes half a second, so these modules are imported only where they are called.

The innermost loops run over contiguous numbers, with no branch and no call, so that the compiler
can take several at once. They use no array expressions, which take seconds to compile.

numba compiles a function again only when its own file changes. After a change to one that another
calls, delete this folder's `__pycache__`.
"""
