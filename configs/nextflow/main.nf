// Fit the traits in shards, merge them, then predict, evaluate and report on held-out samples.
//
//     nextflow run configs/nextflow --bfile geno --pheno traits.txt --test test.txt --shards 4
//
// nextflow.config lists the parameters. Inputs are staged under names of our own, or alone in a
// folder, so that their real names need no quoting.

process FIT {
    tag "shard ${shard}"

    input:
    val shard
    tuple path(beds, stageAs: 'geno?.bed'), path(bims, stageAs: 'geno?.bim'), path(fams, stageAs: 'geno?.fam')
    path pheno, stageAs: 'pheno/*'
    path covar, stageAs: 'covar/*'
    path train, stageAs: 'train/*'
    path test, stageAs: 'test/*'
    path toml, stageAs: 'toml/*'

    output:
    path 'shard*.{model.parquet,fitted.tsv}'

    script:
    """
    mrash fit \$(printf -- '--bfile %s ' ${beds}) --pheno pheno/* \\
        ${covar ? '--covar covar/*' : ''} \\
        ${train ? '--keep train/*' : ''} \\
        ${test ? '--remove test/*' : ''} \\
        ${toml ? '--config toml/*' : ''} \\
        --shard ${shard}/${params.shards} --out shard${shard} \\
        --threads ${task.cpus} --memory ${task.memory.toMega()}M
    """
}

process MERGE {
    input:
    path shards

    output:
    path 'mrash.model.parquet', emit: model
    path 'mrash.fitted.tsv', emit: fitted
    path 'mrash.{coef.tsv,prior.tsv,summary.json}'

    script:
    """
    mrash merge shard*.model.parquet --threads ${task.cpus}
    """
}

process PREDICT {
    input:
    path 'mrash.model.parquet'
    tuple path(beds, stageAs: 'geno?.bed'), path(bims, stageAs: 'geno?.bim'), path(fams, stageAs: 'geno?.fam')
    path covar, stageAs: 'covar/*'
    path train, stageAs: 'train/*'
    path test, stageAs: 'test/*'

    output:
    path 'mrash.pred.tsv', emit: pred
    path 'mrash.match.tsv'

    script:
    """
    mrash predict \$(printf -- '--bfile %s ' ${beds}) \\
        ${covar ? '--covar covar/*' : ''} \\
        ${test ? '--keep test/*' : '--remove train/*'} \\
        --threads ${task.cpus}
    """
}

process EVALUATE {
    input:
    path 'mrash.pred.tsv'
    path pheno, stageAs: 'pheno/*'
    path covar, stageAs: 'covar/*'

    output:
    path 'mrash.evaluate.json'

    script:
    """
    mrash evaluate --pred mrash.pred.tsv --pheno pheno/* \\
        ${covar ? '--covar covar/*' : ''} \\
        --threads ${task.cpus}
    """
}

process REPORT {
    input:
    path 'mrash.model.parquet'
    path 'mrash.fitted.tsv' // It shows which samples were held out.
    path 'mrash.pred.tsv'
    path pheno, stageAs: 'pheno/*'

    output:
    path 'mrash.report.html'

    script:
    """
    mrash report --pred mrash.pred.tsv --pheno pheno/* --threads ${task.cpus}
    """
}

// An empty list stages nothing.
def staged(name) {
    return name ? file(name.toString(), checkIfExists: true) : []
}

workflow {
    if (!params.bfile || !params.pheno || !(params.train || params.test)) {
        error 'Give --bfile, --pheno, and --train or --test or both.'
    }
    def prefixes = params.bfile.toString().tokenize(',')
    def genotypes = channel.value(
        ['bed', 'bim', 'fam'].collect { kind -> prefixes.collect { prefix -> staged("${prefix}.${kind}") } }
    )
    def pheno = staged(params.pheno)
    def covar = staged(params.covar)
    def train = staged(params.train)
    def test = staged(params.test)
    def toml = staged(params.fit_config)
    // These would be overridden by a flag or missed by the steps after the fit.
    if (params.fit_config && toml.text =~ /(?m)^[^#\w]*(covar|covar.name|categorical|keep|remove|missing.code)\W*=/) {
        error "Remove the options for covariates, samples and missing codes from ${params.fit_config}."
    }

    FIT(channel.fromList(1..(params.shards as int)), genotypes, pheno, covar, train, test, toml)
    MERGE(FIT.out.collect())
    PREDICT(MERGE.out.model, genotypes, covar, train, test)
    EVALUATE(PREDICT.out.pred, pheno, covar)
    REPORT(MERGE.out.model, MERGE.out.fitted, PREDICT.out.pred, pheno)
}
