"""What the headings that people and tools write are taken to mean.

Each pattern is for a whole heading, in any case, unless it says otherwise.
"""

import re


def _heading(*choices: str) -> re.Pattern[str]:
    """Return a pattern that matches any of the choices. A space in a choice stands for any punctuation, or none."""
    return re.compile("|".join(choices).replace(" ", r"[\W_]*"), re.IGNORECASE)


LABEL = _heading(
    r"#?\W*((gene|cell|feature|transcript|sample|ensembl|entrez|row)"
    r" (ids?|names?|symbols?|number|index|barcodes?|no\.?)?"
    r"|genes|ids?|names?|symbol|barcodes?|index|unnamed:\s0)?"
)
"""Over the names of the rows."""

GENE = _heading(r"gene (s|ids?|names?|symbols?)?")
"""Over names that are certainly those of genes."""
GENE_LABEL = _heading(
    GENE.pattern,
    r"(feature|transcript) (ids?|names?)?",
    r"(hgnc |mgi )?symbols?",
    r"(ensembl|entrez|ncbi) (gene)? (ids?)?",
    r"external gene name|accession",
)
"""Over the names or ids of genes, transcripts or other features."""
CELL = _heading(r"cell (ids?|names?|number|index|no\.?|barcodes?)?", r"barcodes?", r"cb")
"""Over the names of cells."""
COUNT = _heading(
    r"((raw|umi|read|m?rna|spot) )?counts?",
    r"(n|num)? (umis?|reads|molecules|spots)",
    r"n|value|expression|copies|m?rna",
)
"""Over the counts of a long table."""

FEATURE_TYPE = _heading(r"(\w+:)?feature (bio)?types?([_.-].*)?", r"type|modality|assay|library type")
"""Over a column that may tell genes from other features. Joining AnnData objects adds a suffix, and MuData a prefix."""
GENE_EXPRESSION = _heading(r"gene expression|gex")
"""In such a column, the type of a gene."""
OTHER_FEATURE = _heading(
    r"(antibody|antigen|multiplexing|crispr( guide)?)( capture)?|antibodies|proteins?( expression)?|adt|ab(seq)?",
    r"hto|cmo|hashtags?|guides?|s?grna|gdo|peaks?|atac|chromatin accessibility|spike ins?|ercc",
    r".*codeword|negative control.*|genomic control.*",
)
"""In such a column, the types that are known not to be genes."""

COORDINATE = _heading(r"chr|chrom|chromosome|seqnames?|strand")
"""Over a place in the genome. Only beside one of these are "start" and "end" taken for places too."""
GENE_ANNOTATION = _heading(
    GENE_LABEL.pattern,
    COORDINATE.pattern,
    r"((gene|transcript|exonic|eff|effective) )?length( (bp|kb|nt) )?",
    r"(gene|feature) (bio)?types?|modality|biotype|description|width|gc (content|percent|pct)",
)
"""Over something that describes genes, and so is not a cell."""

TIME = _heading(r"times?([\W_].*)?|timepoint.*")
"""Over times of observation."""
SAMPLE = _heading(
    r"(sample|batch|condition|replicate|treatment|dose|donor|plate|well|library|experiment|fov)"
    r" (id|name|number|num|no)?",
    r"rep (id|number|num|no)|orig ident",
)
"""Cells that differ in one of these are different cells, even if they share a name."""

SEQUENCING = _heading(
    r"(seurat )?clusters?( id)?|leiden([\W_].*)?|louvain([\W_].*)?|.*snn res.*|pseudotime",
    r"n (umis?|genes?|counts|reads)([\W_].*)?|n(count|feature)[\W_].*",
    r"total (counts?|umis?|reads|features)([\W_].*)?|umi (counts?|total)|lib(rary)? size|size factors?",
    r"((seq|sequencing|read) )?depth|umis?|(genes detected|detected genes)|mito([\W_].*)?",
    r"(percent|pct|log1p)[\W_].*|(doublet|s|g2m) score|(umap|t sne) \d|pca?_\d+",
)
"""What the analysis of sequencing data records about each cell."""
SUMMARY = re.compile(
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
"""The reads that HTSeq and STAR could give to no gene."""

IMAGING = _heading(
    r"(object|image|img|roi|nucleus|nuc|mask|label|frame|field|tile|track|entity) (id|index|number|nbr|num|nr|no)",
    r"object|image|roi|label|frame|cell (nbr|num|nr|label)",
    r"(touch(es|ing)?|on|at|is) (the|image)? (border|edge|boundary)",
    r"(.*[\W_])?(area|volume|perimeter|eccentricity|solidity|circularity|diameter|centroid|bbox)([\W_].*)?",
    r"(cell|nuc|nuclear|nucleus|cyto|cytoplasm) (area|volume|size)|(mean|median|max|min|total|integrated) intensity",
    r"(cent(er|re|roid)|pos|position|global|local|min|max)[\W_][xyz]|[xyz] (cent(er|re|roid)|pos|position|coord)",
    r"center[xyz].*|(major|minor) axis length|(areashape|intensity|location|metadata|parent|texture)_.+",
    r"number object number",
)
"""What segmentation tools, such as CellProfiler and scikit-image, record about each cell."""

CELL_ANNOTATION = _heading(
    SAMPLE.pattern,
    IMAGING.pattern,
    SEQUENCING.pattern,
    SUMMARY.pattern,
    r"cell (type|ids?|number|barcodes?)|barcodes?|group",
)
"""Over something that describes cells, and so is not a gene."""
CELL_GROUP = re.compile(
    r"strain|(?<!bio)type|treat|drug|stim|dose|group|phase|tissue|image|file|field|slide|condition|position|replicate"
    r"|(?<![a-z])(cond|line|state|pos|day|date|rep)s?(?![a-z])",
    re.IGNORECASE,
)
"""Part of the heading of a column that groups cells."""

FREQUENCY = _heading(r"((n|num|number)( of)? )?cells|freq|frequency")
"""Over a histogram's numbers of cells."""
COPIES = _heading(r"((n|num|number)( of)? )?(copies|molecules|m?rnas?|transcripts)( per cell)?|copy number")
"""Over a histogram's numbers of molecules."""
