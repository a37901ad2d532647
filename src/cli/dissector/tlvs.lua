-- The BIER, BIER-TE and Backup Egress TLVs of IS-IS and OSPF ----------------------------------------
--
-- Wireshark's IS-IS and OSPF let no plug-in register a TLV. So a postdissector walks each PDU again,
-- and shows these TLVs in a tree of their own.

local adverts = Proto("bier_igp", "BIER in the IGP")
local fields = {}

-- A layout is a title and its fields in wire order, each as name, label and width in bits. One
-- without a name is skipped. Its fields are called bier_igp.KIND.NAME.
local function layout(kind, title, ...)
  local parts = { title = title, octets = 0, ... }
  for _, part in ipairs(parts) do
    local name = part[1] and "bier_igp." .. kind .. "." .. part[1]
    if name then
      fields[name] = fields[name] or ProtoField.uint32(name, part[2], base.DEC, part.values)
      part.field = fields[name]
    end
    parts.octets = parts.octets + part[3] / 8
  end
  parts.octets = math.floor(parts.octets)
  return parts
end

local function skip(width)
  return { nil, nil, width }
end

local SUB_DOMAIN, MT_ID, BAR, IPA = "Sub-domain", "MT-ID", "BAR", "IPA"
local ENTRY_KINDS = {
  "BIER-TE sub-domain", "local_decap", "Forwarding adjacency", "S-BFIR", "Backup egress", "Adjacency label",
}
local te_entry = layout("te_entry", "BIER-TE entry", { "sub_domain", SUB_DOMAIN, 8 },
  { "kind", "Kind", 8, values = ENTRY_KINDS }, skip(16), { "value", "Value", 32 }, { "seed", "Seed", 32 })
local te_target = layout("te_target", "Target", { "ipv6", "IPv6", 1 }, { "connected", "Connected", 1 },
  { "dnc", "DoNotClear", 1 }, skip(29), { "interface", "Interface", 32 })
local backup_egress = layout("backup_egress", "Backup Egress", skip(15),
  { "same_receiver", "Same receiver", 1 }, { "bfr_id", "BFR-id", 16 })
local repair = layout("repair", "Repair", { "flags", "Flags", 8 })
fields.prefix = ProtoField.string("bier_igp.prefix", "BFR-prefix")
fields.target = ProtoField.string("bier_igp.te_target.prefix", "BFR-prefix")

local isis = {
  name = "isis", header = 1, align = 1, bier = 32, mpls = 1,
  info = layout("bier", "BIER", { "bar", BAR, 8 }, { "ipa", IPA, 8 }, { "sub_domain", SUB_DOMAIN, 8 },
    { "bfr_id", "BFR-id", 16 }),
  te_link = layout("te_link", "BIER-TE link", { "sub_domain", SUB_DOMAIN, 8 }, { "bar", BAR, 8 }, skip(24),
    { "ipa", IPA, 8 }, { "bp", "BP", 16 }, { "dis_end_bp", "BP at the DIS", 16 }),
  backup_egress_bp = layout("backup_egress_bp", "Backup Egress BP", { "bp", "BP", 16 }),
  encapsulation = function(kind, title)
    return layout(kind, title, { "max_si", "Max SI", 8 }, { "bsl", "BSL", 4, values = LENGTHS },
      { "first", "First BIFT-id", 20 })
  end,
}

local function ospf(name, bier_type, mpls_type)
  return {
    name = name, header = 2, align = 4, bier = bier_type, mpls = mpls_type,
    info = layout("bier", "BIER", { "sub_domain", SUB_DOMAIN, 8 }, { "mt_id", MT_ID, 8 },
      { "bfr_id", "BFR-id", 16 }, { "bar", BAR, 8 }, { "ipa", IPA, 8 }, skip(16)),
    te_link = layout("te_link", "BIER-TE link", { "sub_domain", SUB_DOMAIN, 8 }, { "mt_id", MT_ID, 8 },
      { "bar", BAR, 8 }, { "ipa", IPA, 8 }, { "bp", "BP", 16 }, { "dr_end_bp", "BP at the DR", 16 }),
    backup_egress_bp = layout("backup_egress_bp", "Backup Egress BP", skip(16), { "bp", "BP", 16 }),
    encapsulation = function(kind, title)
      return layout(kind, title, { "max_si", "Max SI", 8 }, skip(4), { "first", "First BIFT-id", 20 },
        { "bsl", "BSL", 4, values = LENGTHS }, skip(28))
    end,
  }
end

local ospfv2, ospfv3 = ospf("ospfv2", 9, 10), ospf("ospfv3", types["ospfv3.bier"], types["ospfv3.mpls"])
for _, igp in ipairs({ isis, ospfv2, ospfv3 }) do
  igp.encapsulations = {
    [igp.mpls] = igp.encapsulation("mpls", "MPLS encapsulation"),
    [types[igp.name .. ".non-mpls"]] = igp.encapsulation("non_mpls", "Non-MPLS encapsulation"),
  }
end
adverts.fields = fields

-- The walk of one PDU: its IGP, its bytes, and a function that gives the tree once it is needed.
local igp, pdu, get_tree

local function number(at, octets)
  return pdu(at, octets):uint()
end

local function type_of(name)
  return types[igp.name .. "." .. name]
end

-- Yields each whole TLV between two offsets as its type, and the start and end of its value.
local function tlvs(from, to)
  return function()
    local value = from + 2 * igp.header
    if value <= to then
      local kind, length = number(from, igp.header), number(from + igp.header, igp.header)
      from = value + length + -length % igp.align
      if value + length <= to then
        return kind, value, value + length
      end
    end
  end
end

-- Shows a value by a layout, if it is long enough. Returns its tree and where the layout ends.
local function show(parts, from, to, parent)
  if from + parts.octets <= to then
    local tree, bit = (parent or get_tree()):add(pdu(from, to - from), parts.title), 0
    for _, part in ipairs(parts) do
      if part.field then
        local range = pdu(from + math.floor(bit / 8), math.ceil((bit % 8 + part[3]) / 8))
        tree:add(part.field, range, part[3] == 32 and range:uint() or range:bitfield(bit % 8, part[3]))
      end
      bit = bit + part[3]
    end
    return tree, from + parts.octets
  end
end

-- An address of 4 or 16 octets as text, of which the PDU may hold only the first few.
local function address(from, octets, size)
  local bytes = ByteArray.new((octets > 0 and pdu(from, octets):bytes():tohex() or "") .. ("00"):rep(size - octets))
  local groups = {}
  for at = 0, size - 1, size == 4 and 1 or 2 do
    local octet = bytes:get_index(at)
    groups[#groups + 1] = size == 4 and octet or ("%x"):format(octet * 256 + bytes:get_index(at + 1))
  end
  return table.concat(groups, size == 4 and "." or ":")
end

local function show_targets(tree, from, to)
  while tree and from < to do
    local size = number(from, 1) >= 0x80 and 16 or 4
    local after = from + te_target.octets + size
    if after > to then
      return
    end
    show(te_target, from, after, tree):add(fields.target, pdu(after - size, size), address(after - size, size, size))
    from = after
  end
end

-- The sub-TLVs of a prefix of `length` bits, which starts at `at` and has `size` octets if whole.
local function prefix_sub_tlvs(from, to, at, length, size)
  for kind, first, last in tlvs(from, to) do
    local tree, after
    if kind == igp.bier then
      tree, after = show(igp.info, first, last)
      for inner, inner_first, inner_last in tlvs(after or last, last) do
        local _ = igp.encapsulations[inner] and show(igp.encapsulations[inner], inner_first, inner_last, tree)
      end
    elseif kind == type_of("te-entry") then
      tree, after = show(te_entry, first, last)
      show_targets(tree, after, last)
    end
    if tree then
      local octets = math.min(math.ceil(length / 8), size)
      tree:add(fields.prefix, pdu(at, octets), address(at, octets, size) .. "/" .. length)
    end
  end
end

local function link_sub_tlvs(from, to)
  for kind, first, last in tlvs(from, to) do
    local _ = kind == type_of("te-link") and show(igp.te_link, first, last)
  end
end

local function egress_tlv(kind, first, last)
  return kind == type_of("backup-egress") and show(backup_egress, first, last)
    or kind == type_of("backup-egress-bp") and show(igp.backup_egress_bp, first, last)
end

-- RFC 5305 section 4 and RFC 5308 section 2.
local function isis_prefixes(from, to, size)
  local fixed = size == 4 and 5 or 6
  while from + fixed <= to do
    local control = number(from + 4, 1)
    local length = size == 4 and control % 64 or number(from + 5, 1)
    local has_sub_tlvs = math.floor(control / (size == 4 and 64 or 32)) % 2 == 1
    local at = from + fixed
    from = at + math.ceil(length / 8)
    if has_sub_tlvs and from < to then
      local after = from + 1 + number(from, 1)
      prefix_sub_tlvs(from + 1, math.min(after, to), at, length, size)
      from = after
    end
  end
end

-- RFC 5305 section 3.
local function isis_neighbors(from, to)
  while from + 11 <= to do
    local after = from + 11 + number(from + 10, 1)
    link_sub_tlvs(from + 11, math.min(after, to))
    from = after
  end
end

local function walk_isis()
  local pdu_type = number(4, 1) % 32
  local is_hello = pdu_type >= 15 and pdu_type <= 17
  -- Flooding scopes from 64 on have TLVs with 16-bit types and lengths, which are not read.
  local is_lsp = pdu_type == 18 or pdu_type == 20 or pdu_type == 10 and number(7, 1) % 128 < 64
  if not (is_hello or is_lsp) then
    return
  end
  for kind, first, last in tlvs(number(1, 1), math.min(number(is_hello and 17 or 8, 2), pdu:len())) do
    -- The multi-topology TLVs start with an MT-ID.
    local entries = first + ((kind == 222 or kind == 235 or kind == 237) and 2 or 0)
    if kind == 135 or kind == 235 then
      isis_prefixes(entries, last, 4)
    elseif kind == 236 or kind == 237 then
      isis_prefixes(entries, last, 16)
    elseif kind == 22 or kind == 222 then
      isis_neighbors(entries, last)
    elseif kind == 242 then
      for inner, inner_first, inner_last in tlvs(first + 5, last) do
        local _ = inner == type_of("repair") and show(repair, inner_first, inner_last)
      end
    else
      egress_tlv(kind, first, last)
    end
  end
end

local function router_information(from, to)
  for kind, first, last in tlvs(from, to) do
    local _ = egress_tlv(kind, first, last) or kind == type_of("repair") and show(repair, first, last)
  end
end

-- The opaque LSAs of RFC 7770 and 7684.
local function ospfv2_lsa(lsa, from, to)
  local ls_type, opaque_type = number(lsa + 3, 1), number(lsa + 4, 1)
  if ls_type < 9 or ls_type > 11 then
    return
  elseif opaque_type == 4 then
    return router_information(from, to)
  end
  for kind, first, last in tlvs(from, to) do
    if opaque_type == 7 and kind == 1 and first + 8 <= last then
      prefix_sub_tlvs(first + 8, last, first + 4, number(first + 1, 1), 4)
    elseif opaque_type == 8 and kind == 1 then
      link_sub_tlvs(first + 12, last)
    end
  end
end

-- The Router Information LSA, and the extended LSAs of RFC 8362.
local function ospfv3_lsa(lsa, from, to)
  local ROUTER_INFORMATION, E_ROUTER, E_INTER_AREA_PREFIX, E_INTRA_AREA_PREFIX = 12, 33, 35, 41
  local code = number(lsa + 2, 2) % 8192
  if code == ROUTER_INFORMATION then
    return router_information(from, to)
  end
  local fixed = ({ [E_ROUTER] = 4, [E_INTER_AREA_PREFIX] = 0, [E_INTRA_AREA_PREFIX] = 12 })[code]
  -- Instances 64 to 127 route IPv4 (RFC 5838).
  local size = math.floor(number(14, 1) / 64) == 1 and 4 or 16
  for kind, first, last in tlvs(fixed and from + fixed or to, to) do
    if code == E_ROUTER and kind == 1 then
      link_sub_tlvs(first + 16, last)
    elseif code ~= E_ROUTER and (kind == 3 or kind == 6) and first + 8 <= last then
      local length = number(first + 4, 1)
      prefix_sub_tlvs(first + 8 + 4 * math.ceil(length / 32), last, first + 8, length, size)
    end
  end
end

local function walk_ospf()
  local UPDATE, LSA_HEADER = 4, 20
  local lsa, to = igp == ospfv2 and 28 or 20, math.min(number(2, 2), pdu:len())
  while number(1, 1) == UPDATE and lsa + LSA_HEADER <= to do
    local after = lsa + math.max(number(lsa + 18, 2), LSA_HEADER)
    local walk = igp == ospfv2 and ospfv2_lsa or ospfv3_lsa
    walk(lsa, lsa + LSA_HEADER, math.min(after, to))
    lsa = after
  end
end

local isis_start, ospf_start = Field.new("isis.irpd"), Field.new("ospf.version")

function adverts.dissector(_, _, root)
  local SHORTEST = 20
  local start = isis_start() or ospf_start()
  -- A PDU that was put together from fragments is in a buffer of its own.
  local source = start and start.source
  if not source or source:len() < start.offset + SHORTEST then
    return
  end
  pdu = source(start.offset):tvb()
  local tree
  get_tree = function()
    tree = tree or root:add(adverts, pdu())
    return tree
  end
  igp = ({ [0x83] = isis, [2] = ospfv2, [3] = ospfv3 })[number(0, 1)]
  local _ = igp and (igp == isis and walk_isis or walk_ospf)()
end

register_postdissector(adverts)
