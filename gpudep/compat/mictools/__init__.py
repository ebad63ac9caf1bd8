"""MICtools' steps and files (Albanese et al. 2018), on gpudep's engine."""
