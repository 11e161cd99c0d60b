# The filters that jaq lacks, or defines otherwise than jq.

def _location: {file: "<top-level>", line: 1};
def have_literal_numbers: true;

# Conversions
def toboolean:
  if type == "boolean" then . elif . == "true" then true elif . == "false" then false
  else error("\(type) (\(tojson)) cannot be parsed as a boolean") end;
def toarray: if type == "array" then . else [.] end;
def tobytes: if type == "string" then _utf8 else [toarray | flatten[] | if type == "string" then _utf8[] end] end;
def abs: if type == "number" then length elif . < 0 then - . end;
def gamma: lgamma;

# Strings
def ltrimstr($start):
  if type == "string" and ($start | type) == "string" and startswith($start) then .[$start | length:] end;
def rtrimstr($ending):
  if type == "string" and ($ending | type) == "string" and endswith($ending) then .[:length - ($ending | length)] end;
def trimstr($edge): ltrimstr($edge) | rtrimstr($edge);
def @json: tojson;
def @sh:
  [ toarray[]
  | if type == "string" then "'\(escape_sh)'"
    elif type == "array" or type == "object" then error("\(type) (\(tojson)) can not be escaped for shell")
    else tojson end
  ] | join(" ");

# Searching
def in(container): . as $key | container | has($key);
def inside(whole): . as $part | whole | contains($part);
def index($part): indices($part)[0];
def rindex($part): indices($part)[-1];
def IN(candidates): . as $wanted | any(candidates; . == $wanted);
def IN(sources; candidates): [candidates] as $all | any(sources; IN($all[]));
def INDEX(rows; key): [rows as $row | {($row | key | tostring): $row}] | add // {};
def INDEX(key): INDEX(.[]; key);
def JOIN($index; rows; key; combine): rows | [., $index[key]] | combine;
def JOIN($index; rows; key): JOIN($index; rows; key; .);
def JOIN($index; key): [JOIN($index; .[]; key)];

# Arrays and objects
def reverse: if type == "string" then explode | [.[length - 1 - range(length)]] | implode else [.[length - 1 - range(length)]] end;
def _flattened($depth): .[] | if type == "array" and $depth > 0 then _flattened($depth - 1) end;
def flatten($depth): if $depth < 0 then error("flatten depth must not be negative") else [_flattened($depth)] end;
def flatten: flatten(infinite);
def transpose: [range(map(length) | max // 0) as $column | map(.[$column])];
def nth($number; results):
  if $number < 0 then error("Out of bounds negative array index") else first(skip($number; results)) end;
def from_entries:
  def name: [.key, .k, .name, .Name, .Key, .K | values][0] | tostring;
  def content: if has("value") then .value elif has("v") then .v else .Value end;
  map({(name): content}) | add // {};
def with_entries(change): to_entries | map(change) | from_entries;
def walk(change):
  def visit: if type == "array" then map(visit) elif type == "object" then map_values(visit) end | change;
  visit;

# Paths
def del(target): delpaths([path(target)]);
def leaf_paths: paths(scalars);
def pick(targets): reduce path_value(targets) as [$path, $value] (null; setpath($path; $value));

# Streams of events
def tostream:
  def events($path):
    if (type == "array" or type == "object") and length > 0
    then keys_unsorted as $keys | ($keys[] as $key | .[$key] | events($path + [$key])), [$path + $keys[-1:]]
    else [$path, .] end;
  events([]);
def fromstream(events):
  foreach events as $event ({};
    if .is_whole then {} end
    | .is_whole = ($event[0] | length) + ($event | length) == 2
    | if ($event | length) == 2 then setpath(["value"] + $event[0]; $event[1]) end;
    select(.is_whole) | .value);
def truncate_stream(events): . as $depth | null | events | select(.[0] | length > $depth) | .[0] |= .[$depth:];

# Regular expressions. An expression may also be given together with its flags, as an array.
def test($pattern; $flags): _test($pattern; $flags);
def test($pattern): ($pattern | toarray) as [$text, $flags] | _test($text; $flags);
def match($pattern; $flags): _matches($pattern; $flags)[];
def match($pattern): ($pattern | toarray) as [$text, $flags] | match($text; $flags);
def capture($pattern; $flags): _pieces($pattern; $flags)[] | objects;
def capture($pattern): ($pattern | toarray) as [$text, $flags] | capture($text; $flags);
def scan($pattern; $flags): match($pattern; "g" + $flags) | if .captures == [] then .string else [.captures[].string] end;
def scan($pattern): scan($pattern; null);
def splits($pattern; $flags): _pieces($pattern; "g" + $flags)[] | strings;
def splits($pattern): splits($pattern; null);
def split($pattern; $flags): [splits($pattern; $flags)];
# A replacement with several results gives as many strings, each with the same one of them at every match.
def sub($pattern; replacement; $flags):
  [_pieces($pattern; $flags)[] | if type == "object" then [replacement] end] as $pieces
  | ([$pieces[] | arrays | length] | max // 0) as $versions
  | if $versions == 0 then . else range($versions) as $version | reduce $pieces[] as $piece (""; . + ($piece | if type == "array" then .[$version] end)) end;
def sub($pattern; replacement): sub($pattern; replacement; null);
def gsub($pattern; replacement; $flags): sub($pattern; replacement; "g" + $flags);
def gsub($pattern; replacement): sub($pattern; replacement; "g");

# Dates
def todateiso8601: if type == "number" then floor end | strftime("%Y-%m-%dT%H:%M:%SZ");
def todate: todateiso8601;
def _mktime: mktime;
def mktime: _mktime | floor;
def _in_c_locale:
  if test("%[crxX]") then gsub("(?<code>%.)"; {"%r": "%I:%M:%S %p", "%c": "%a %b %e %T %Y", "%x": "%D", "%X": "%T"}[.code] // .code) end;
def _strftime($format): strftime($format);
def strftime($format): _strftime($format | _in_c_locale);
def strflocaltime($format): strftime($format);
def date: todate;
