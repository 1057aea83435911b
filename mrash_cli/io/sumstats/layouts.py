"""The column names that each GWAS program writes.

Columns are referred to by key, as in --columns. A key maps to a string of alternative names,
separated by spaces, with the preferred one first. Case does not matter. These keys are used here
but are not open to --columns:

- second_id: the ID for rows that lack an id.
- ref and alt: two alleles, of which the one that is not a1 becomes a2.
- minor and minor_freq: the minor allele and its frequency.
- half_n_eff: half the effective sample size.
- hm_code and status: codes that mark a failed harmonisation or a failed test.
"""

from dataclasses import dataclass
from typing import Literal

from mrash_cli.io.text import names as usual


@dataclass(frozen=True)
class Layout:
    """How to recognise one program's output, and what its columns mean."""

    name: str
    signature: str  # The columns that identify the layout, all required. A|B means either A or B.
    columns: dict[str, str]  # Column names by key. Other keys are looked up in COMMON_NAMES.
    excluded_keys: tuple[str, ...] = ()  # Keys that must not be looked up in COMMON_NAMES.
    # "score" is a logistic score test, whose effects are one-step estimates from the null model.
    model: Literal["linear", "logistic", "score", "either"] = "either"
    first_columns: tuple[str, ...] = ()  # The header must begin with these.
    in_file_name: str = ""  # The file's name must contain this.
    # Two columns whose names end in the numbers of cases and of controls.
    counts_in_header: tuple[str, ...] = ()
    lone_ids: bool = False  # A row may hold nothing but an ID.
    may_be_maf: str = ""  # Frequency columns that are sometimes of the minor allele.


_PREFERRED_IDS = "rsid rsids rs_id rs_number snp snpid snp_id id markername marker markerid"
COMMON_NAMES = {
    # An rsID is the likeliest to be in the panel.
    "id": " ".join([_PREFERRED_IDS, *usual.VARIANT_ID_NAMES]),
    "chr": " ".join(usual.CHROMOSOME_NAMES),
    "pos": " ".join(usual.POSITION_NAMES),
    "a1": " ".join([*usual.EFFECT_ALLELE_NAMES, "effectallele tested_allele coded_allele"]),
    "a2": " ".join([*usual.OTHER_ALLELE_NAMES, "otherallele noneffect_allele noncoded_allele"]),
    "ref": "ref",
    "alt": "alt",
    "beta": "beta b effect effect_size",
    "log_or": "log_or logor log(or) ln_or log_odds",
    "or": "or odds_ratio oddsratio hazard_ratio hr",
    "se": "se stderr std_err standard_error sebeta se_beta beta_se log(or)_se",
    "ci_lower": "ci_lower l95 or_95l lower_ci",
    "ci_upper": "ci_upper u95 or_95u upper_ci",
    "z": "z zscore z_score z-score z_stat zstat t_stat",
    "chisq": "chisq chi2",
    "p": "p pval pvalue p_value p-value p.value p_val",
    "log10_p": "log10p log10_p neg_log10_p neg_log_10_p_value mlogp mlog10p",
    "freq": "effect_allele_frequency effect_allele_freq eaf a1freq a1_freq freq_a1 af1 freq1 "
    "freq frq fcon",
    "info": "info impinfo imputationinfo info_score mach_r2",
    "n": "n n_total total_n totalsamplesize sample_size samplesize n_samples obs_ct nmiss",
    "n_eff": "n_eff neff n_effective effective_n",
    "half_n_eff": "neff_half neffdiv2",
    "n_cases": "n_cases n_case ncases ncase ncas nca n_cas n.cases num_cases",
    "n_controls": "n_controls n_control n_ctrl ncontrols ncontrol ncon nco n_con n.controls "
    "num_controls",
    "test": "test",
    "hm_code": "hm_code",
}
# Pairs of allele columns of which either may be the effect allele. The likelier one is first.
ALLELE_PAIRS = [("ALT", "REF"), ("Allele1", "Allele2"), ("Allele1", "Allele0"), ("A1", "A2")]
# GCTB reads a .ma file by the order of its columns, so their names vary.
MA_ORDER = ("id", "a1", "a2", "freq", "beta", "se", "p", "n")

MUNGED_COLUMNS = ("SNP", "CHR", "BP", "A1", "A2")  # MungeSumstats begins every file with these.

_PLINK2 = {"id": "ID", "a1": "A1", "a2": "OMITTED", "freq": "A1_FREQ", "status": "ERRCODE"}
_PLINK1 = {"id": "SNP", "a1": "A1", "z": "STAT", "n": "NMISS"}
_PLINK1_SIGNATURE = "SNP A1 TEST NMISS STAT"
_SAIGE = {
    "id": "MarkerID rsid SNPID",
    "a1": "Allele2",
    "a2": "Allele1",
    "p": "p.value",
    "freq": "AF_Allele2",
}
_SAIGE_SIGNATURE = "Allele1 Allele2 AF_Allele2|AC_Allele2|Tstat"
_FASTGWA = {"id": "SNP", "a1": "A1", "a2": "A2", "freq": "AF1", "status": "CONVERGE"}
_LDAK = {"id": "Predictor", "a1": "A1", "a2": "A2", "p": "Wald_P P"}
_HARMONISED = {
    "id": "hm_rsid",
    "second_id": "hm_variant_id",
    "chr": "hm_chrom",
    "pos": "hm_pos",
    "a1": "hm_effect_allele",
    "a2": "hm_other_allele",
    "beta": "hm_beta",
    "or": "hm_odds_ratio",
    "ci_lower": "hm_ci_lower",
    "ci_upper": "hm_ci_upper",
    "freq": "hm_effect_allele_frequency",
}

# The first layout that fits the header is taken, so specific ones come before general ones.
LAYOUTS = (
    Layout(
        "GWAS-VCF",
        "CHROM REF ALT ES|EZ",
        {"id": "ID", "a1": "ALT", "a2": "REF", "beta": "ES", "z": "EZ", "log10_p": "LP"}
        | {"freq": "AF", "n": "SS NS", "n_cases": "NC"},
    ),
    # MTAG's columns Z and P are its inputs, not its results.
    Layout(
        "MTAG",
        "mtag_beta|mtag_z",
        {"beta": "mtag_beta", "se": "mtag_se", "z": "mtag_z", "p": "mtag_pval"}
        | {"freq": "meta_freq"},
        excluded_keys=(
            "beta",
            "log_or",
            "or",
            "se",
            "z",
            "chisq",
            "p",
            "log10_p",
            "ci_lower",
            "ci_upper",
        ),
        may_be_maf="frq freq",
    ),
    Layout(
        "MungeSumstats",
        "LP|IMPUTATION_z_score|IMPUTATION_z_score_p|IMPUTATION_z_score_beta_se",
        {"id": "SNP", "a1": "A2", "a2": "A1", "log10_p": "LP"},
        first_columns=MUNGED_COLUMNS,
        may_be_maf="frq",
    ),
    Layout(
        "Neale lab",
        "variant minor_allele n_complete_samples",
        {"id": "variant", "minor": "minor_allele", "minor_freq": "minor_AF", "z": "tstat"}
        | {"n": "n_complete_samples"},
        model="linear",
    ),
    # The columns without hm_ may be for the other allele, or another genome build.
    Layout(
        "GWAS Catalog harmonised",
        "hm_effect_allele",
        _HARMONISED,
        excluded_keys=(*_HARMONISED, "log_or", "z"),
    ),
    Layout(
        "GWAS-SSF",
        "effect_allele other_allele base_pair_location",
        {
            "id": "rsid variant_id",
            "second_id": "variant_id",
            "a1": "effect_allele",
            "a2": "other_allele",
            "or": "odds_ratio hazard_ratio",
        },
    ),
    Layout("PLINK 2 logistic", "ID A1 OBS_CT OR|Z_STAT|Z_OR_F_STAT", _PLINK2, model="logistic"),
    Layout("PLINK 2 linear", "ID A1 OBS_CT T_STAT|T_OR_F_STAT", _PLINK2, model="linear"),
    Layout("PLINK 2", "ID A1 OBS_CT", _PLINK2),
    # With the modifier "beta", only the name of its file tells a logistic model from a linear one.
    Layout(
        "PLINK 1.9 logistic", _PLINK1_SIGNATURE, _PLINK1, model="logistic", in_file_name=".logistic"
    ),
    Layout("PLINK 1.9 linear", _PLINK1_SIGNATURE, _PLINK1, model="linear", in_file_name=".linear"),
    Layout("PLINK 1.9", _PLINK1_SIGNATURE, _PLINK1),
    Layout(
        "BOLT-LMM",
        "ALLELE1 ALLELE0 P_BOLT_LMM_INF|P_BOLT_LMM|P_LINREG",
        {
            "id": "SNP",
            "pos": "BP",
            "a1": "ALLELE1",
            "a2": "ALLELE0",
            "p": "P_BOLT_LMM_INF P_LINREG",
        },
        model="linear",
    ),
    Layout(
        "REGENIE",
        "CHROM GENPOS ID ALLELE0 ALLELE1",
        {"id": "ID", "pos": "GENPOS", "a1": "ALLELE1", "a2": "ALLELE0", "status": "EXTRA"},
    ),
    Layout("SAIGE binary", f"{_SAIGE_SIGNATURE} p.value.NA|N_case", _SAIGE, model="score"),
    Layout("SAIGE", _SAIGE_SIGNATURE, _SAIGE),
    Layout(
        "METAL",
        "MarkerName Allele1 Allele2 StdErr|Zscore",
        {
            "id": "rsid MarkerName",
            "a1": "Allele1",
            "a2": "Allele2",
            "chr": "Chromosome",
            "pos": "Position",
            "log10_p": "log(P)",
            "freq": "Freq1",
            "n": "N TotalSampleSize Weight",
        },
    ),
    Layout("fastGWA binary", "SNP A1 A2 AF1 SE_T|P_noSPA", _FASTGWA, model="score"),
    Layout("fastGWA", "CHR SNP POS A1 A2 N AF1 BETA", _FASTGWA, model="linear"),
    Layout(
        "PGC daner",
        "A1 A2 FRQ_A_* FRQ_U_*",
        {"id": "SNP", "a1": "A1", "a2": "A2", "freq": "FRQ_U_*"},
        model="logistic",
        counts_in_header=("FRQ_A_*", "FRQ_U_*"),
    ),
    Layout(
        "FinnGen",
        "chrom ref alt sebeta",
        {"id": "rsids", "a1": "alt", "a2": "ref", "freq": "af_alt maf"},
        may_be_maf="maf",
    ),
    Layout(
        "GEMMA",
        "rs ps allele1 allele0",
        {
            "id": "rs",
            "pos": "ps",
            "a1": "allele1",
            "a2": "allele0",
            "p": "p_wald p_lrt p_score",
            "freq": "af",
            "n": "n_obs",
        },
        model="linear",
    ),
    Layout(
        "LDAK .assoc",
        "Predictor A1 A2 Approx_Log_OR",
        _LDAK | {"log_or": "Approx_Log_OR", "se": "Approx_SE"},
        excluded_keys=("beta", "se"),
    ),
    Layout("LDAK .assoc", "Predictor A1 A2 Effect|Log_OR", _LDAK | {"se": "SE SD"}),
    Layout("LDAK .summaries", "Predictor A1 A2", _LDAK | {"sign": "Direction", "chisq": "Stat"}),
    Layout("GCTA .ma", "SNP A1 A2 freq b se p N", {}),
    Layout("LDSC", "SNP A1 A2 Z N", {}, lone_ids=True, may_be_maf="frq freq"),
    Layout("generic", "ALLELE1 ALLELE0", {"a1": "ALLELE1", "a2": "ALLELE0"}, may_be_maf="frq freq"),
    Layout("generic", "", {}, may_be_maf="frq freq"),
)
