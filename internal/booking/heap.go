package booking

// heap keeps the item with the least key, and of those the least item, at index 0. container/heap would
// allocate for each entry, which takes most of a search's time.
type heap []entry

type entry struct {
	key  int64
	item int32
}

func (h heap) less(i, j int) bool {
	return h[i].key < h[j].key || (h[i].key == h[j].key && h[i].item < h[j].item)
}

func (h *heap) push(key int64, item int32) {
	*h = append(*h, entry{key, item})
	for s, i := *h, len(*h)-1; i > 0 && s.less(i, (i-1)/2); i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], s[i]
	}
}

func (h *heap) pop() int32 {
	top, last := (*h)[0], len(*h)-1
	(*h)[0] = (*h)[last]
	*h = (*h)[:last]
	for s, i := *h, 0; ; {
		least := i
		for child := 2*i + 1; child <= 2*i+2 && child < last; child++ {
			if s.less(child, least) {
				least = child
			}
		}
		if least == i {
			return top.item
		}
		s[i], s[least], i = s[least], s[i], least
	}
}
