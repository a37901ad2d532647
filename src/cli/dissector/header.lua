-- The BIER header (RFC 8296) ------------------------------------------------------------------------

local ETHERTYPE_MPLS, ETHERTYPE_NON_MPLS, MPLS_IN_UDP, MPLS_IN_IP = 0x8847, 0xAB37, 6635, 137
local MPLS_NIBBLE, HEADER, NESTED = 5, 12, 62
local MAX_DEPTH = 8

local LENGTHS = { "64 bits", "128 bits", "256 bits", "512 bits", "1024 bits", "2048 bits", "4096 bits" }
local PROTOS = {
  "MPLS, downstream-assigned", "MPLS, upstream-assigned", "Ethernet", "IPv4", "OAM", "IPv6",
  "VXLAN", "NVGRE", "GENEVE", [NESTED] = "BIER (unassigned)",
}
local PAYLOADS = { [3] = "eth_withoutfcs", [4] = "ip", [6] = "ipv6", [7] = "vxlan", [9] = "geneve" }

local bier = Proto("bier", "Bit Index Explicit Replication")
local field = {
  encapsulation = ProtoField.string("bier.encapsulation", "Encapsulation"),
  tunnel_label = ProtoField.uint32("bier.tunnel_label", "Tunnel label", base.DEC, nil, 0xFFFFF000),
  bift_id = ProtoField.uint32("bier.bift_id", "BIFT-id", base.DEC, nil, 0xFFFFF000),
  tc = ProtoField.uint32("bier.tc", "TC", base.DEC, nil, 0x00000E00),
  s = ProtoField.uint32("bier.s", "S", base.DEC, nil, 0x00000100),
  ttl = ProtoField.uint32("bier.ttl", "TTL", base.DEC, nil, 0x000000FF),
  nibble = ProtoField.uint32("bier.nibble", "Nibble", base.DEC, nil, 0xF0000000),
  version = ProtoField.uint32("bier.version", "Version", base.DEC, nil, 0x0F000000),
  bsl = ProtoField.uint32("bier.bsl", "BSL", base.DEC, LENGTHS, 0x00F00000),
  entropy = ProtoField.uint32("bier.entropy", "Entropy", base.DEC, nil, 0x000FFFFF),
  oam = ProtoField.uint32("bier.oam", "OAM", base.DEC, nil, 0xC0000000),
  reserved = ProtoField.uint32("bier.reserved", "Reserved", base.DEC, nil, 0x30000000),
  dscp = ProtoField.uint32("bier.dscp", "DSCP", base.DEC, nil, 0x0FC00000),
  proto = ProtoField.uint32("bier.proto", "Proto", base.DEC, PROTOS, 0x003F0000),
  bfir_id = ProtoField.uint32("bier.bfir_id", "BFIR-id", base.DEC, nil, 0x0000FFFF),
  bitstring = ProtoField.bytes("bier.bitstring", "BitString"),
  bp = ProtoField.uint16("bier.bp", "Bit position"),
}
local WORDS = {
  { "bift_id", "tc", "s", "ttl" },
  { "nibble", "version", "bsl", "entropy" },
  { "oam", "reserved", "dscp", "proto", "bfir_id" },
}
local malformed = ProtoExpert.new("bier.malformed", "Malformed BIER header", expert.group.MALFORMED, expert.severity.ERROR)
bier.fields = field
bier.experts = { malformed }

local wireshark_mpls, data = Dissector.get("mpls"), Dissector.get("data")

local function bits(tvb, octet, first, count)
  return tvb(octet, 1):bitfield(first, count)
end

-- The octets of the BitString of the header at `at`, if its BSL code is valid.
local function bitstring_octets(tvb, at)
  local code = tvb:len() >= at + HEADER and bits(tvb, at + 5, 0, 4)
  return code and LENGTHS[code] and math.floor(4 * 2 ^ code)
end

-- Whether the header at `at` has version 0, and leads to the IP packet that it announces.
local function carries_ip(tvb, at)
  local octets = bitstring_octets(tvb, at)
  local payload = octets and at + HEADER + octets
  if not payload or tvb:len() <= payload or bits(tvb, at + 4, 4, 4) ~= 0 then
    return false
  end
  local proto = bits(tvb, at + 9, 2, 6)
  return (proto == 4 or proto == 6) and bits(tvb, payload, 0, 4) == proto
    or proto == NESTED and at < MAX_DEPTH * (HEADER + octets) and carries_ip(tvb, payload)
end

-- Where the BIER header under a label stack starts, and its encapsulation. Only the owner of the
-- last label knows, so this goes by the first nibble, and without MPLS by the payload.
local function find_header(tvb)
  local bottom = 0
  while bottom + 4 < tvb:len() and bits(tvb, bottom + 2, 7, 1) == 0 do
    bottom = bottom + 4
  end
  local after = bottom + 4
  if carries_ip(tvb, after) and bits(tvb, after + 2, 7, 1) == 1 and bits(tvb, after + 4, 0, 4) == 0 then
    return after, "non-mpls"
  elseif after < tvb:len() and bits(tvb, after, 0, 4) == MPLS_NIBBLE then
    return bottom, "mpls"
  end
end

local function add_bitstring(range, tree)
  local item, octets, positions = tree:add(field.bitstring, range), range:bytes(), {}
  for from_end = 0, octets:len() - 1 do
    local at = octets:len() - 1 - from_end
    local octet, position = octets:get_index(at), 8 * from_end + 1
    while octet > 0 do
      if octet % 2 == 1 then
        item:add(field.bp, range(at, 1), position)
        positions[#positions + 1] = position
      end
      octet, position = math.floor(octet / 2), position + 1
    end
  end
  local shown = table.concat(positions, ",", 1, math.min(#positions, 16))
  return "{" .. shown .. (#positions > 16 and ",...}" or "}")
end

local function dissect(tvb, pinfo, root, at, encapsulation, depth)
  local octets = bitstring_octets(tvb, at)
  local payload = at + HEADER + (octets or 0)
  local tree = root:add(bier, tvb(0, math.min(payload, tvb:len())))
  pinfo.cols.protocol = "BIER"
  tree:add(field.encapsulation, encapsulation):set_generated()
  for label = 0, at - 4, 4 do
    tree:add(field.tunnel_label, tvb(label, 4))
  end
  for word, names in ipairs(WORDS) do
    for _, name in ipairs(at + 4 * word <= tvb:len() and names or {}) do
      tree:add(field[name], tvb(at + 4 * word - 4, 4))
    end
  end
  if not octets or payload > tvb:len() then
    return tree:add_proto_expert_info(malformed, "The BSL code is invalid, or the packet ends inside the header")
  end
  local positions = add_bitstring(tvb(at + HEADER, octets), tree)
  tree:append_text(", BFIR-id " .. tvb(at + 10, 2):uint() .. ", BPs " .. positions)
  if depth == 1 then
    pinfo.cols.info:clear()
  end
  pinfo.cols.info:append("BIER " .. positions .. " ")
  pinfo.cols.info:fence()
  if payload == tvb:len() then
    return
  end

  local rest, proto = tvb(payload):tvb(), bits(tvb, at + 9, 2, 6)
  local inner, inner_encapsulation
  if proto == 1 then
    inner, inner_encapsulation = find_header(rest)
  elseif proto == NESTED and rest:len() > 4 then
    inner, inner_encapsulation = 0, bits(rest, 4, 0, 4) == MPLS_NIBBLE and "mpls" or "non-mpls"
  end
  if inner and depth < MAX_DEPTH then
    return dissect(rest, pinfo, root, inner, inner_encapsulation, depth + 1)
  end
  local handler = (proto == 1 or proto == 2) and wireshark_mpls or PAYLOADS[proto] and Dissector.get(PAYLOADS[proto])
  -- A payload that is cut short has been marked by its own dissector.
  pcall(function() (handler or data):call(rest, pinfo, root) end)
end

function bier.dissector(tvb, pinfo, tree)
  dissect(tvb, pinfo, tree, 0, "non-mpls", 1)
  return tvb:len()
end

-- Wireshark's MPLS has no table for what follows a stack, so this stands in front of it.
local labelled = Proto("bier_mpls", "BIER over MPLS")

function labelled.dissector(tvb, pinfo, tree)
  local at, encapsulation = find_header(tvb)
  if at then
    dissect(tvb, pinfo, tree, at, encapsulation, 1)
  else
    pcall(function() wireshark_mpls:call(tvb, pinfo, tree) end)
  end
  return tvb:len()
end

labelled:register_heuristic("udp", function(tvb, pinfo, tree)
  local at = find_header(tvb)
  return at ~= nil and carries_ip(tvb, at) and labelled.dissector(tvb, pinfo, tree) > 0
end)

for name, number in pairs({
  ethertype = ETHERTYPE_MPLS, ["gre.proto"] = ETHERTYPE_MPLS, ["chdlc.protocol"] = ETHERTYPE_MPLS,
  ["ppp.protocol"] = 0x281, ["udp.port"] = MPLS_IN_UDP, ["ip.proto"] = MPLS_IN_IP,
}) do
  DissectorTable.get(name):add(number, labelled)
end
DissectorTable.get("ethertype"):add(ETHERTYPE_NON_MPLS, bier)
DissectorTable.get("gre.proto"):add(ETHERTYPE_NON_MPLS, bier)

-- draft-ietf-bier-bierin6 has no Next Header yet; 253 is for experiments.
local next_header = 253
bier.prefs.next_header = Pref.uint("IPv6 Next Header", next_header, "The protocol number of BIER in IPv6")
DissectorTable.get("ip.proto"):add(next_header, bier)

function bier.prefs_changed()
  DissectorTable.get("ip.proto"):remove(next_header, bier)
  next_header = bier.prefs.next_header
  DissectorTable.get("ip.proto"):add(next_header, bier)
end
