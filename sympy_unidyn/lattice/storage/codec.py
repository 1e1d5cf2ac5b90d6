"""A run's records as JSON values, and back. ``doc/stored-format.rst`` is the specification."""

from ..models.model import Model, Sums, exponents, monomial
from .blocks import Block
from .folder import ROWS_FILE, Folder
from .layer import Layer, Layout, PackedLayer, Shard
from .model_codec import Fields, Json, ModelCodec
from .records import Balance, BucketKey, Checkpoint, Pass, Record, Sizing, Totals


def _keys(data: list) -> set[BucketKey]:
    return {(tuple(shape), part) for shape, part in data}


class Codec(ModelCodec):
    """Converts the records of one model, whose row files are in ``folder``."""

    def __init__(self, model: Model, folder: Folder) -> None:
        super().__init__(model.geometry, len(model.conjugates))
        self._folder = folder

    def _write_block(self, block: Block) -> Fields:
        fields: Fields = {
            "file": block.name,
            "rows": block.count,
            "width": block.width,
            "sha256": block.sha256,
        }
        return fields | {"words": block.words, "bytes": block.file_size} if block.words else fields

    def _read_block(self, data: dict) -> Block:
        if not ROWS_FILE.fullmatch(data["file"]) or min(data["rows"], data["width"] - 1) < 1:
            raise ValueError(data)
        block = Block(self._folder, data["rows"], data["width"], data["file"], str(data["sha256"]))
        block.words, block.file_size = data.get("words", 0), data.get("bytes", block.size)
        return block

    def _write_shard(self, shard: Shard) -> Fields:
        return shard._asdict() | {"block": self._write_block(shard.block)}

    def _read_shard(self, data: dict) -> Shard:
        block = self._read_block(data["block"])
        shard = Shard(tuple(data["shape"]), data["words"], data["weight_bits"], data["longest"], block)
        if not 0 < shard.words < shard.block.width:
            raise ValueError(data)
        return shard

    def _write_layer(self, layer: Layer) -> Fields:
        if not isinstance(layer, PackedLayer):
            return {"terms": self._write_terms(layer)}
        monomials = [None if code is None else exponents(code, self._variables) for code in layer.monomials]
        shards = list(map(self._write_shard, layer.shards))
        return {"layout": layer.layout._asdict(), "monomials": monomials, "shards": shards}

    def _read_layer(self, data: dict) -> Layer:
        if "terms" in data:
            return self._read_terms(data["terms"])
        monomials = [None if powers is None else monomial(powers) for powers in data["monomials"]]
        return PackedLayer(Layout(**data["layout"]), monomials, list(map(self._read_shard, data["shards"])))

    def write_record(self, record: Record) -> Fields:
        layer: Json = None if record.layer is None else self._write_layer(record.layer)
        return self._write_sums(record.sums) | {"layer": layer, "kept": record.kept}

    def read_record(self, data: dict) -> Record:
        layer = None if data["layer"] is None else self._read_layer(data["layer"])
        return Record(Sums(*self._read_sums(data)), layer, data["kept"])

    def write_checkpoint(self, state: Checkpoint) -> Fields:
        return {
            **self._write_sums(state.totals),
            "used": sorted(state.totals.used),
            "sizing": list(state.sizing),
            "cursor": state.cursor,
            "balance": [f"{number:x}" for number in state.balance],
            "pass": state.share.number,
            "only": None if state.share.only is None else sorted(state.share.only),
            "deferred": sorted(state.share.deferred),
            "runs": [[shape, part, self._write_block(block)] for shape, part, block in state.runs],
            "shards": [self._write_shard(shard) for shard in state.shards],
        }

    def read_checkpoint(self, data: dict) -> Checkpoint:
        runs = [(tuple(shape), part, self._read_block(block)) for shape, part, block in data["runs"]]
        shards = list(map(self._read_shard, data["shards"]))
        totals = Totals(*self._read_sums(data), set(data["used"]))
        balance = Balance(*(int(number, 16) for number in data["balance"]))
        share = Pass(
            data["pass"], None if data["only"] is None else _keys(data["only"]), _keys(data["deferred"])
        )
        return Checkpoint(Sizing(*data["sizing"]), data["cursor"], runs, shards, totals, balance, share)
