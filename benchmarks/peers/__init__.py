"""The time to an accuracy, beside DeepQMC and PySCF's coupled cluster."""
