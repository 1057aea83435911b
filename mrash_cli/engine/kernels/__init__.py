"""The compiled loops: products with genotypes and with LD, and the means to compile them.

No statistics is done here. These words recur:

- A *call* is a dosage of 0, 1 or 2, or a missing one. *Packed* calls are PLINK's 2-bit *codes*: 0
  for two copies, 1 for missing, 2 for one copy and 3 for none.
- A column's *table* has four numbers that turn what is stored into its centred and scaled value.
  For packed calls they are the values of the four codes.
- A *vector* is either a value for each sample, such as a residual, or a SIMD register of ``LANES``
  numbers. ``simd`` has the operations on the latter: ``splat`` repeats a number in every lane,
  ``fma(a, b, c)`` is ab + c, and ``total`` adds up the lanes. ``load`` and ``store`` index an array
  as if it were flat.
- Samples are taken in *tiles* of 512, and in integer products in *strips* of 128 or 256.
"""
