"""A stand-in for the pretrained model that the manual loads by name, so that the tests download nothing."""


def save_tiny_gpt(folder):
    """Save a random GPT-2 under that name. In this folder, `from_pretrained` finds it before it asks a hub."""
    import tokenizers
    import torch
    import transformers

    path = folder / "distilbert" / "distilgpt2"
    symbols = ["<end>", *sorted(tokenizers.pre_tokenizers.ByteLevel.alphabet())]
    vocabulary = {symbol: number for number, symbol in enumerate(symbols)}
    transformers.GPT2Tokenizer(vocabulary, [], unk_token="<end>", bos_token="<end>", eos_token="<end>").save_pretrained(
        path
    )
    sizes = {"vocab_size": len(symbols), "n_positions": 128, "n_embd": 8, "n_layer": 6, "n_head": 1}
    torch.manual_seed(0)
    config = transformers.GPT2Config(**sizes, initializer_range=0.3, bos_token_id=0, eos_token_id=0)
    transformers.GPT2LMHeadModel(config).save_pretrained(path)
