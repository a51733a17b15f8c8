"""Small folders of Parquet files. The tables were overwritten once, so they hold each row twice."""

import json


def saved(folder, parts):
    for name, rows in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        rows.to_parquet(folder / name, index=False)
    return folder


def _table(folder, rows, subfolder, log):
    for name, actions in log.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join(map(json.dumps, actions)))
    return saved(folder, {f"{subfolder}/{name}.parquet": rows for name in ("old", "new")})


def delta_table(folder, rows):
    old, new = ({"path": f"year=2024/{name}.parquet"} for name in ("old", "new"))
    commits = [[{"add": old}], [{"remove": old}, {"add": new}]]
    log = {f"_delta_log/{at:020}.json": actions for at, actions in enumerate(commits)}
    return _table(folder, rows, "year=2024", log)


def iceberg_table(folder, rows):
    return _table(folder, rows, "data", {"metadata/v2.metadata.json": [{"format-version": 2}]})


def hudi_table(folder, rows):
    return _table(folder, rows, "2024", {".hoodie/hoodie.properties": []})
