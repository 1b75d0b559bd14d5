"""Reading a later release's message: unknown fields are dropped, and an unknown code is kept as it is written."""

from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from msgspec import Struct, ValidationError, convert, structs


def lenient(raw: Any, kind: Any) -> Any:
    """Convert decoded JSON to a type, forgiving unknown fields and unknown codes at any depth.

    Where msgspec refuses a value, this goes down into its parts. Anything else that is wrong still raises.
    """
    try:
        return convert(raw, kind)
    except ValidationError:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return lenient(raw, arguments[0])
        if origin is Literal and type(raw) is type(arguments[0]):
            return raw
        if origin in (Union, UnionType):
            for option in arguments:
                with suppress(ValidationError):
                    return lenient(raw, option)
        elif origin in (list, tuple) and isinstance(raw, list):
            return origin(lenient(item, arguments[0]) for item in raw)
        elif origin is dict and isinstance(raw, dict):
            return {key: lenient(value, arguments[1]) for key, value in raw.items()}
        elif isinstance(struct := origin or kind, type) and issubclass(struct, Struct) and isinstance(raw, dict):
            given = [field for field in structs.fields(kind) if field.encode_name in raw]
            if struct.__struct_config__.tag in (None, raw.get("type")):
                with suppress(TypeError):  # A field is missing.
                    return struct(**{field.name: lenient(raw[field.encode_name], field.type) for field in given})
        raise
