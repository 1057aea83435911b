"""LD references: their common interface, the files of ``mrash ld``, and PRS-CS folders."""
