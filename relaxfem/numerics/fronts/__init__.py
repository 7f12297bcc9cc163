"""Cholesky's factors of a plane mesh, by the multifrontal method.

MUMPS spends most of its time on such small fronts in bookkeeping, and CHOLMOD is under the GPL.
"""
